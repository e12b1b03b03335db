"""The paper's figures on reading a sensor."""

from itertools import pairwise

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.coils.coupling import distance_for
from ptspice.circuit.design import Design
from ptspice.design.coil import Coil
from ptspice.design.sensing import Thermistor
from ptspice.paper.figure import BENCH, Axis, PaperFigure
from ptspice.paper.runner import PROTOTYPE, TRIMMED_C1, PaperRunner, law_readings
from ptspice.sensing.options import ReadoutOptions
from ptspice.sensing.response import PAPER_STEP, respond
from ptspice.sensing.solve import read_values
from ptspice.signals.measure import envelope
from ptspice.solve.rung import Rung
from ptspice.theory.modes import kappa_ep

# The four settings that the paper's text names.
_RESISTANCES = (230, 302, 380, 477)
_THEORY_DISTANCES = np.linspace(0.001, 0.024, 47).tolist()
_SPICE_DISTANCES = np.linspace(0.002, 0.023, 8).tolist()


def readout_against_distance(runner: PaperRunner) -> PaperFigure:
    text = (
        "The RUM001L02 pair, read by the amplitude law. Lines are harmonic balance, and the upright ones mark where k "
        "falls to each R2's κ_EP. The plateau is flat only once C1 makes room for the pair's capacitance. The paper's "
        "figure is a measurement; ours uses assumed, lossless coils, so only its shape can be compared."
    )
    figure = PaperFigure("distance", "Reading against distance", "Fig. 6a", text)
    edges = [(_sensing_range(resistance), colour) for colour, resistance in enumerate(_RESISTANCES)]
    for title, C1 in (("C1 = 220 pF, as drawn", PROTOTYPE.C1), ("C1 = 208 pF, trimmed", TRIMMED_C1)):
        panel = figure.panel(title, Axis("distance", "m"), Axis("R2 as read", "Ω", limits=(0, 1000)), edges)
        for colour, resistance in enumerate(_RESISTANCES):
            design = Design(R2=resistance, C1=C1, coil=Coil())
            predicted = runner.balance([design.replace(distance=distance) for distance in _THEORY_DISTANCES])
            runs = runner.run([design.replace(distance=distance) for distance in _SPICE_DISTANCES])
            panel.draw(f"{resistance} Ω", "theory", _THEORY_DISTANCES, law_readings(design, predicted), colour)
            panel.draw(f"{resistance} Ω", "spice", _SPICE_DISTANCES, law_readings(design, runs), colour)
    figure.untested("travel", "Farthest distance tried", 0.03, "m", "The coils' geometry is not given.")
    return figure


def _sensing_range(resistance: float) -> float:
    edge = kappa_ep(Design(R2=resistance).schematic.network)
    distance = distance_for(Coil(), edge) if edge else None
    assert distance is not None
    return distance


_READER = Design(C1=TRIMMED_C1)
_DISTANCES = np.linspace(0.001, 0.01, 10)
# Each R2 of the paper's figure, with the error that it shows before correction.
_UNCORRECTED = {230: 0.2, 380: 0.1}
_STEP_COUPLINGS = (0.35, 0.5, 0.7)
_WINDOW = (-0.5e-6, 3e-6)
_THERMISTOR = Thermistor(R0=1500, B=3380)
_CELSIUS = np.linspace(70, 35, 8)


def correction(runner: PaperRunner) -> PaperFigure:
    text = (
        "The trimmed RUM001L02 reader and a sensor at ρ = 1.15, on the assumed coils. Each corrected point comes from "
        "ngspice's amplitude and frequency there and 1 mm nearer, with no noise added. The paper solves the linear "
        "equations, and ptspice inverts harmonic balance. A point is missing where no single sensor fits."
    )
    figure = PaperFigure("correction", "Correcting a detuned sensor", "Fig. 6b to d", text)
    distance, where, improvements = Axis("distance", "m", limits=(0, 0.0105)), "Fig. 6c, d", []
    for resistance, stated in _UNCORRECTED.items():
        detuned = _READER.replace(R2=resistance, C2=PROTOTYPE.C2 / 1.15**2, coil={})
        designs = [detuned.replace(distance=distance) for distance in _DISTANCES]
        runs = runner.run(designs)
        law, predicted = (law_readings(detuned, each) / resistance - 1 for each in (runs, runner.balance(designs)))
        panel = figure.panel(f"R2 = {resistance} Ω, as read", distance, Axis("error", "%"))
        panel.draw("amplitude law", "theory", _DISTANCES, predicted)
        panel.draw("amplitude law", "spice", _DISTANCES, law)

        # The paper's equations know nothing of the pair, so they are given the C1 that includes its capacitance.
        theirs = _by_pairs(runs, PROTOTYPE, "paper") / resistance - 1
        ours = _by_pairs(runs, _READER, "harmonic_balance") / resistance - 1
        panel = figure.panel(f"R2 = {resistance} Ω, corrected", distance, Axis("error", "%", limits=(-0.06, 0.1)))
        panel.draw("paper's correction", "spice", _DISTANCES[1:], theirs, 1)
        panel.draw("ptspice readout", "spice", _DISTANCES[1:], ours, 2)

        # Our coils are not the paper's, so the like stretch is the one that is as wrong before correction.
        worst = np.abs(theirs[: max(int(np.argmax(law >= stated)), 1)]).max()
        name, what = f"corrected_{resistance}", f"Error after correcting {stated:.0%}, R2 = {resistance} Ω"
        note = "The correction is linear, so it misses the pair's soft switching and its harmonics."
        figure.claim(name, what, where, 0.01, worst, "SPICE", unit="%", relation="at most", bench=True, note=note)
        improvements.append(np.abs(law).max() / np.abs(theirs).max())
    what = "Factor that it gains, from 1 to 10 mm"
    figure.claim("improvement", what, where, 10, np.min(improvements), "SPICE", relation="at least", bench=True)
    return figure


def step_response(runner: PaperRunner) -> PaperFigure:
    text = (
        "The trimmed reader, as R2 steps from 302 Ω to 477 Ω. The paper does not give the coupling, so three are "
        "tried, all past κ_EP. Nor does it give its detector's parts: ptspice step simulates one with yours."
    )
    figure = PaperFigure("step", "A step in R2", "Fig. S13", text)
    start, end = _WINDOW
    waves = figure.panel("Waveform", Axis("time", "s", limits=_WINDOW), Axis("v1", "V"))
    error = Axis("against harmonic balance", "%", limits=(-0.15, 0.03))
    envelopes = figure.panel("Envelope", Axis("time", "s", limits=(0, end)), error)
    settling = []
    for colour, k in enumerate(_STEP_COUPLINGS):
        designs = [_READER.replace(k=k, R2=resistance) for resistance in PAPER_STEP]
        before, after = runner.balance(designs)
        run = respond(designs[0], PAPER_STEP[1], bare=True)._bare
        settling.append(run.after.settling_time or np.nan)
        if not waves.series:
            time = np.linspace(start, end, 1500)
            levels = [before.amplitude, before.amplitude, None, after.amplitude, after.amplitude]
            waves.draw(f"ngspice, k = {k}", "waveform", time, np.interp(time, run.time, run.waveform))
            waves.draw("harmonic balance", "reference", [start, 0, 0, 0, end], levels, None)
        time, amplitude = envelope(run.time, run.waveform, after.frequency or np.nan)
        envelopes.draw(f"ngspice, k = {k}", "waveform", time, amplitude / (after.amplitude or np.nan) - 1, colour)
    envelopes.draw("±1%", "reference", [0, end, None, 0, end], [0.01, 0.01, None, -0.01, -0.01], 3)
    what, ours = "Oscillator's settling after the step", np.max(settling)
    note = "Ours is faster, and is timed to 1%. The paper's is read off a scope, with no band or k given."
    figure.claim("step", what, "Fig. S13", 4e-6, ours, "SPICE", unit="s", tolerance=BENCH * 4e-6, bench=True, note=note)
    figure.untested("detector", "Detector's settling after the step", 40e-6, "s", "Its R and C are not given.")
    return figure


def thermistor(runner: PaperRunner) -> PaperFigure:
    text = (
        "The trimmed reader at k = 0.5, with the sensor's resonance 4% low, as the paper found it in water. The "
        "paper's thermistor is a P10574CT-ND. We have not checked its datasheet, and assume 1.5 kΩ at 25 °C with "
        "B = 3380 K. The paper takes out the detuning with one scale factor. ptspice is told only that the coupling "
        "stays the same, and finds the detuning itself."
    )
    figure = PaperFigure("thermistor", "A thermistor in a cooling drink", "Fig. 6e", text)
    immersed = _READER.replace(C2=PROTOTYPE.C2 / 0.96**2, k=0.5)
    designs = [immersed.replace(R2=_THERMISTOR.resistance(celsius)) for celsius in _CELSIUS]
    runs = runner.run(designs)
    law = law_readings(immersed, runs)
    log = read_values(_as_logged(runs), _READER.replace(thermistor=_THERMISTOR), ReadoutOptions(fixed_k=True))
    readings = {
        "amplitude law": [_THERMISTOR.temperature(value) for value in law],
        "law, scaled at 35 °C": [_THERMISTOR.temperature(value) for value in law * designs[-1].R2 / law[-1]],
        "ptspice readout": [estimate.temperature for estimate in log],
    }
    truth = Axis("true temperature", "°C")
    read = figure.panel("Reading", truth, Axis("as read", "°C"))
    errors = figure.panel("Error", truth, Axis("error", "K"))
    read.draw("truth", "reference", _CELSIUS, _CELSIUS, None)
    for colour, (label, values) in enumerate(readings.items()):
        read.draw(label, "spice", _CELSIUS, values, colour)
        errors.draw(label, "spice", _CELSIUS, np.array(values, float) - _CELSIUS, colour)
    figure.untested("water", "Sensor's resonance drop in water", 0.04, "%", "We take it as an input.")
    return figure


def _as_logged(runs: list[Rung]) -> list[tuple[float, float]]:
    """A run that did not settle reads as zero, which `readout` gives no answer for."""
    return [(run.amplitude or 0.0, run.frequency or 0.0) for run in runs]


def _by_pairs(runs: list[Rung], reader: Design, method: str) -> Floats:
    """R2 from each reading and the one before it."""
    return np.array(
        [read_values(pair, reader, ReadoutOptions(method))[0].R2 for pair in pairwise(_as_logged(runs))], dtype=float
    )
