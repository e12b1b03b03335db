"""Continuation against the closed forms of the linear modes, which a weakly distorted oscillator must follow."""

import math
from dataclasses import replace

import pytest
from circuits import TOPOLOGIES, paper_tank

from ptspice.theory.continuation import BranchPoint, along_k, arrivals, follow, through
from ptspice.theory.gain import analytic_curve
from ptspice.theory.modes import real_modes, splitting_range
from ptspice.theory.steady import stable_orbits


def limiter(tank, margin=3):
    return analytic_curve("tanh", margin * tank.gamma * tank.immittance_scale, 1e-3)


@pytest.mark.parametrize("rho", [0.97, 1.03])
def test_a_branch_turns_back_where_two_linear_modes_are_born(rho):
    tank = paper_tank(gamma=0.05, rho=rho, k=0.3)
    curve = limiter(tank)
    far = stable_orbits(tank, curve)[-1 if rho > 1 else 0].orbit
    branch = list(
        follow(along_k(tank, curve), BranchPoint(math.log(0.3), far), -1, (math.log(0.01), math.log(0.3)), 0.1)
    )
    assert math.exp(min(point.t for point in branch)) == pytest.approx(splitting_range(tank)[0], rel=0.01)
    assert branch[0].floquet.stable and not branch[-1].floquet.stable
    assert branch[-1].orbit.frequency == pytest.approx(real_modes(branch[-1].orbit.tank)[1].frequency, rel=1e-3)


@pytest.mark.parametrize("topology", TOPOLOGIES[:2])
@pytest.mark.parametrize(("rho", "mode"), [(1.002, 0), (1.05, 0), (0.998, -1), (0.95, -1)])
def test_an_arriving_sensor_leaves_the_reader_on_its_own_side(topology, rho, mode):
    tank = paper_tank(topology, gamma=0.02, rho=rho, k=0.2)
    (orbit,) = arrivals(tank, limiter(tank), 1e-3, [0.2])
    assert orbit.frequency == pytest.approx(real_modes(tank)[mode].frequency, rel=1e-3)


def test_a_path_through_two_readers_has_the_amplitude_of_one_between_them():
    tank = paper_tank(k=0.1)
    weak, middle, strong = (analytic_curve("tanh", current / 0.1, current / 2) for current in (1e-3, 1.5e-3, 2e-3))
    path = through([tank, replace(tank, R2=tank.R2)], [weak, strong], 1.0)
    *_, last = follow(path, BranchPoint(0.0, stable_orbits(tank, weak)[0].orbit), 1, (0.0, 0.5))
    assert last.orbit.amplitude == pytest.approx(stable_orbits(tank, middle)[0].orbit.amplitude, rel=1e-3)
