"""The test for a parasitic oscillation: one far above the tank, which the usual time step hides. It runs in a worker.

The circuit is frozen at rest and at instants along its swing, and an AC analysis gives its poles at each. Only if one
of them grows does a transient follow, with steps short enough for that pole. That transient alone decides.
"""

import contextlib
import functools
import math
from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.reader import Start
from ptspice.files.cache import cached
from ptspice.spice.engine import ConvergenceError, ngspice_version
from ptspice.spice.frozen import frozen_responses, instants, nodes_of
from ptspice.spice.render import RELAXED, RELAXED_FIXED_STEP, render_circuit
from ptspice.spice.transient import transient
from ptspice.theory.poles import SAMPLES_A_DECADE, growing_poles

_FAR_ABOVE = 8  # times the tank's frequency
_HIGHEST = 5e10  # Hz
_STEPS = 32  # in a period of the pole
# In periods of the pole. A run lets its abrupt start die away, and lasts a cycle of the tank if it can afford to.
_WINDOW, _START, _SHORTEST, _LONGEST = 12, 36, 150, 1500
_FAINTEST = 2e-3  # volts


@dataclass(frozen=True)
class Parasitic:
    frequency: float
    swing: float
    """Peak to peak, on `node`."""
    node: str
    at_rest: bool
    """False if only the tank's swing brings it on."""


@functools.lru_cache(maxsize=64)
def find_parasitic(circuit: Circuit) -> Parasitic | None:
    def search() -> Parasitic | None:
        return next(filter(None, (_watch(circuit, *suspect) for suspect in suspects(circuit))), None)

    return cached(("parasitic", circuit, ngspice_version()), search)


def still_oscillates(circuit: Circuit, known: Parasitic) -> bool:
    """Whether a changed circuit has a parasitic. The `known` one is watched for even where no pole shows it.

    An oscillation may be so strong that it saturates its own gain at every frozen instant.
    """
    if find_parasitic(circuit):
        return True
    state = instants(circuit)[0 if known.at_rest else -1]
    return _watch(circuit, 1j * math.tau * known.frequency, state, known.at_rest) is not None


def suspects(circuit: Circuit) -> list[tuple[complex, Start, bool]]:
    """The fastest-growing pole at rest and that along the swing, each with its state and whether that is rest."""
    states, lowest = instants(circuit), _FAR_ABOVE * circuit.network.omega1 / math.tau
    first = _HIGHEST / 10 ** max(math.ceil(math.log10(_HIGHEST / lowest)), 1)
    poles = [
        [pole for pole in growing_poles(omegas, volts) if abs(pole) > math.tau * lowest]
        for omegas, volts in frozen_responses(circuit, states, first, _HIGHEST, SAMPLES_A_DECADE)
    ]
    resting = [(pole, states[0], True) for pole in poles[0]]
    swinging = [(pole, state, False) for state, each in zip(states[1:], poles[1:], strict=True) for pole in each]
    # Along the swing a real pole is only a latch that snaps over.
    swinging = [suspect for suspect in swinging if suspect[0].imag > 0.01 * suspect[0].real]
    return [max(group, key=lambda suspect: suspect[0].real) for group in (resting, swinging) if group]


def _watch(circuit: Circuit, pole: complex, state: Start, at_rest: bool) -> Parasitic | None:
    with contextlib.suppress(ConvergenceError):
        return _watch_with(RELAXED, circuit, pole, state, at_rest)
    # The start is abrupt for the nodes inside a model, and ngspice may shrink its step for ever. So fix the step.
    return _watch_with(RELAXED_FIXED_STEP, circuit, pole, state, at_rest)


def _watch_with(tolerances: str, circuit: Circuit, pole: complex, state: Start, at_rest: bool) -> Parasitic | None:
    tank = circuit.network.omega1 / math.tau
    step = math.tau / abs(pole) / _STEPS
    # A pole that grows much faster than it turns gives a relaxation oscillation, which is slower than the pole.
    period = math.tau / max(pole.imag, abs(pole) / 4)
    shortest = _SHORTEST * period
    longest = shortest if at_rest else max(min(_START * period + 1.2 / tank, _LONGEST * period), shortest)
    deck = render_circuit(circuit, step, 1.1 * longest, state, tolerances=tolerances)
    with transient(circuit, deck) as run:
        for time in map(run.advance, sorted({shortest, longest})):
            even = np.arange(_START * period, time[-1], step)
            found = [
                Parasitic(tone[1] / step, tone[0], node, at_rest)
                for node in nodes_of(circuit)
                if (tone := _tone(np.interp(even, time, run.simulation.real(node)), round(_WINDOW * period / step)))
                and tone[1] / step > _FAR_ABOVE / 2 * tank
            ]
            if found:
                named = circuit.wiring.vectors
                return max(found, key=lambda parasitic: (bool(named[parasitic.node]), parasitic.swing))
    return None


def _tone(volts: Floats, window: int) -> tuple[float, float] | None:
    """The swing and the cycles a sample of the strongest tone that does not fade from one window to the next."""
    pieces = np.lib.stride_tricks.sliding_window_view(volts, window)[:: window // 2]
    slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, window), 3)
    pieces = pieces - (slow @ np.linalg.lstsq(slow, pieces.T, rcond=None)[0]).T
    padding = 8
    spectra = np.abs(np.fft.rfft(pieces * np.hanning(window), padding * window)) * 4 / window
    peaks = 3 * padding + spectra[:, 3 * padding : padding * window // 4].argmax(axis=1)
    heights, below = (spectra[np.arange(len(peaks)), peaks - shift] for shift in (0, 2 * padding))
    # A switching edge has a broad spectrum, and ringing fades.
    tones = (heights > _FAINTEST) & (heights > 3 * below)
    lasting = 2 + np.flatnonzero(tones[:-2] & tones[1:-1] & tones[2:] & (heights[2:] > 0.9 * heights[:-2]))
    if not lasting.size:
        return None
    best = lasting[heights[lasting].argmax()]
    return float(np.ptp(pieces[best, window // 4 : -window // 4])), float(peaks[best] / (padding * window))
