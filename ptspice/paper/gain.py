"""The gain element: its curves, and the amplitude and settling that they lead to."""

import math

import numpy as np

from ptspice.circuit.design import Design
from ptspice.paper.figure import EQUAL, Axis, PaperFigure, Source
from ptspice.paper.runner import PROTOTYPE, PaperRunner, law_readings, paper_design
from ptspice.solve.oscillator import Oscillator
from ptspice.solve.predict import ode_rung
from ptspice.solve.rung import Rung
from ptspice.theory import ode
from ptspice.theory.gain import GainCurve, analytic_curve
from ptspice.theory.modes import kappa_ep

_MOS_CONSTANT = 0.23611
"""The paper's k, in A/V² (supplement C)."""
_GAINS = (0.5, 1.0, 1.8)  # the last is the prototype's
_SPICE_COUPLINGS = (0.12, 0.16, 0.2, 0.25, 0.3, 0.4, 0.55, 0.7)
_ODE_COUPLINGS = sorted({*_SPICE_COUPLINGS, 0.14, 0.18, 0.22, 0.35, 0.47})


def gain_curves(runner: PaperRunner) -> PaperFigure:
    text = (
        "Lines are the paper's formulas at 1.78 mA, and points are each pair alone in ngspice. The pair fitted to the "
        "datasheet of the prototype's transistor switches more softly than either formula."
    )
    figure = PaperFigure("gain_curves", "Current and gain curves", "Figs. 4a and S9", text)
    currents = figure.panel("Current", Axis("v1", "V"), Axis("i over I_tail/2", limits=(-1.25, 1.25)))
    gains = figure.panel("Gain", Axis("v1", "V"), Axis("g", limits=(-0.5, 2.0)))
    z0, limit = PROTOTYPE.schematic.network.Z0, PROTOTYPE.I_tail / 2
    bipolar, square_law = PROTOTYPE.I_tail / (4 * PROTOTYPE.V_T), math.sqrt(_MOS_CONSTANT * limit)
    designs = (Design(gain="bjt"), Design(model="square-law"), PROTOTYPE)
    npn, mos, real = (Oscillator(design.board()).curve for design in designs)
    curves: list[tuple[str, Source, GainCurve, int]] = [
        ("tanh", "theory", analytic_curve("tanh", bipolar, limit), 0),
        ("generic NPN pair", "spice", npn, 0),
        ("square law", "theory", analytic_curve("square-law", square_law, limit), 1),
        ("square-law pair", "spice", mos, 1),
        ("RUM001L02 pair", "spice", real, 2),
        ("van der Pol", "reference", analytic_curve("van-der-pol", bipolar, limit), 3),
    ]
    for label, source, curve, colour in curves:
        volts = np.linspace(-0.25, 0.25, 21 if source == "spice" else 201)
        current, slope, _, _ = curve.evaluate(volts)
        currents.draw(label, source, volts, -current / limit, colour)
        gains.draw(label, source, volts, slope * z0, colour)
    figure.claim("g0_bjt", "Initial gain, tanh", "Sec. C", 1.8, bipolar * z0, "theory", tolerance=0.05)
    figure.claim("g0_mos", "Initial gain, square-law pair", "Sec. C", 1.5, mos.slope * z0, "SPICE", tolerance=0.05)
    what = "Initial gain, RUM001L02 pair"
    note = "The part is in moderate inversion here, by our fit to its datasheet, so the square law overstates it."
    figure.claim("g0_real", what, "Sec. C", 1.5, real.slope * z0, "SPICE", tolerance=0.05, note=note)
    return figure


def settling(runner: PaperRunner) -> PaperFigure:
    text = (
        "The tanh gain element at three initial gains, with γ = 0.2, from a kick of 1 mV. Lines are the paper's "
        "nonlinear equation, integrated in time. Past κ_EP the reading is near R2 but not flat: harmonics lift it near "
        "the exceptional point, and a low gain never switches fully. Two modes beat on the way, so the settling "
        "time jumps by a few cycles where a crest just grazes the 1% band."
    )
    figure = PaperFigure("settling", "Amplitude and settling", "Fig. 5", text)
    base = paper_design()
    edge = kappa_ep(base.schematic.network)
    assert edge is not None
    ratio = Axis("R_eff / R2", limits=(0.85, 1.4))
    readings = figure.panel("Reading by the amplitude law", Axis("κ"), ratio, [(edge, None)])
    cycles = figure.panel("Settling to 1%", Axis("κ"), Axis("cycles", limits=(0, 40)), [(edge, None)])
    for colour, gain in enumerate(_GAINS):
        design, label = base.replace(I_tail=4 * base.V_T * gain / base.schematic.network.Z0), f"g0 = {gain:g}"
        solved = runner.map(ode_start, [design.replace(k=k) for k in _ODE_COUPLINGS])
        runs = runner.run([design.replace(k=k) for k in _SPICE_COUPLINGS], cold=True)
        readings.draw(label, "theory", _ODE_COUPLINGS, law_readings(design, solved) / design.R2, colour)
        readings.draw(label, "spice", _SPICE_COUPLINGS, law_readings(design, runs) / design.R2, colour)
        cycles.draw(label, "theory", _ODE_COUPLINGS, map(_cycles, solved), colour)
        cycles.draw(label, "spice", _SPICE_COUPLINGS, map(_cycles, runs), colour)

    # The claims are for the last gain, past κ_EP.
    runs = [run for k, run in zip(_SPICE_COUPLINGS, runs, strict=True) if k > edge]
    real = runner.run([PROTOTYPE.replace(k=k) for k in _SPICE_COUPLINGS if k > edge])
    note = "Harmonics of the switched current detune the reader, most of all near κ_EP."
    _claim_law(figure, "tanh", "tanh", design, runs, note)
    note = "The pair's capacitance detunes the reader, unless C1 is cut to match."
    _claim_law(figure, "real", "RUM001L02 pair", PROTOTYPE, real, note)
    what, most = "Settling past κ_EP, g0 = 1.8", np.max([*map(_cycles, runs)])
    figure.claim("cycles", what, "Fig. 5b", 25, most, "SPICE", unit="cycles", relation="at most")
    longest = np.max([run.settling_time or math.nan for run in runs])
    figure.claim("settling", "The same, in time", "Fig. 5b", 5e-6, longest, "SPICE", unit="s", relation="at most")
    return figure


def ode_start(design: Design) -> Rung:
    """A cold start of the paper's equation, from the kick that SPICE gets."""
    circuit = design.board()
    tank = circuit.network
    start, shape = ode.kicked(tank, circuit.reader.kick), circuit.reader.shape(tank)
    assert shape
    return ode_rung(tank, shape, start, 70, 280)


def _cycles(run: Rung) -> float:
    return run.settling_time * run.frequency if run.settling_time and run.frequency else math.nan


def _claim_law(figure: PaperFigure, name: str, element: str, design: Design, runs: list[Rung], note: str) -> None:
    worst = np.abs(law_readings(design, runs) / design.R2 - 1).max()
    what = f"Amplitude law's error, κ ≥ 0.2, {element}"
    figure.claim(f"law_{name}", what, "Eq. 7", 0, worst, "SPICE", unit="%", tolerance=EQUAL, note=note)
