"""Fit an ngspice VDMOS card to the RUM001L02 datasheet points, and write models/rum001l02.lib.

ngspice itself evaluates every trial, so the fit cannot disagree with the simulator about the device's equations.
Run it from anywhere: python scripts/fit_rum001l02.py
"""

import csv
import re
import subprocess
import textwrap
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

MODELS = Path(__file__).resolve().parents[1] / "models"

# The transfer curves are at 10 V while the pair runs near 0.75 V, and no point tells lambda, so it is kept small.
# Left free, rs and mu (the power of temperature in kp) drift to zero; these values cost almost nothing in misfit.
FIXED = {"tnom": 25, "lambda": 0.002, "rs": 0.1, "mu": -0.5, "vj": 0.7}
STATIC = {"vto": 0.765, "kp": 0.8, "ksubthres": 0.08, "rd": 2.0, "tcvth": 1e-3, "tksubthres1": 3e-3}
CAPACITIVE = {"cgs": 5.4e-12, "cgdmax": 7e-12, "cgdmin": 1.6e-12, "a": 1.5, "cjo": 3.7e-12, "m": 0.33}
AC_FREQUENCY = 1e6

HEADER = """\
* RUM001L02-style N-channel MOSFET: ptspice's fit to ROHM's datasheet (Rev.003), not ROHM's model.
* Written by scripts/fit_rum001l02.py from rum001l02.csv. Ratings: Vgs +-8 V, Vds 20 V.
"""


def read_points():
    lines = (MODELS / "rum001l02.csv").read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def card(parameters):
    # ngspice 39 and 46 give tcvth opposite signs, so the threshold's drift is written out.
    parameters = parameters | {"vto": f"{{{parameters['vto']}-{parameters['tcvth']}*(temper-25)}}"}
    del parameters["tcvth"]
    words = " ".join(f"{name}={value}" for name, value in parameters.items())
    return "\n+ ".join([".model rum001l02 vdmos (", *textwrap.wrap(words + " )", 80, break_on_hyphens=False)]) + "\n"


def bench(i, point):
    """Return the circuit that measures one point, and the expression for its value in the table's unit."""
    quantity, current, vds = point["quantity"], point["Id_A"], point["Vds_V"]
    device = f"M{i} d{i} g{i} s{i} rum001l02\n"
    if quantity == "Vgs":
        return device + f"Vg{i} g{i} 0 0\nI{i} s{i} 0 {current}\nB{i} d{i} 0 v=v(s{i})+{vds}", f"-v(s{i})"
    device += f"Vs{i} s{i} 0 0\n"
    if quantity == "Rds_on":
        return device + f"Vg{i} g{i} 0 {point['Vgs_V']}\nI{i} 0 d{i} {current}", f"v(d{i})/{current}"
    on_gate = int(quantity == "Ciss")
    sources = f"Vg{i} g{i} 0 dc 0 ac {on_gate}\nVd{i} d{i} 0 dc {vds} ac {1 - on_gate}"
    meter = f"vd{i}" if quantity == "Coss" else f"vg{i}"
    return device + sources, f"abs(imag(i({meter})))/{2e-12 * np.pi * AC_FREQUENCY}"


def simulate(parameters, points, analysis):
    temperatures = np.array([point["temperature_C"] for point in points])
    values = np.empty(len(points))
    for temperature in set(temperatures):
        group = [point for point in points if point["temperature_C"] == temperature]
        values[temperatures == temperature] = simulate_at(temperature, parameters, group, analysis)
    return values


def simulate_at(temperature, parameters, points, analysis):
    circuits, expressions = zip(*(bench(i, point) for i, point in enumerate(points)), strict=True)
    prints = [f"let y{i} = {expression}\nprint y{i}" for i, expression in enumerate(expressions)]
    control = [".options reltol=1e-7", ".control", "set numdgt=12", analysis, *prints, "quit", ".endc", ".end"]
    deck = "\n".join(["fit", card(parameters), f".temp {temperature}", *circuits, *control])
    output = subprocess.run(["ngspice", "-n", "-b"], input=deck, capture_output=True, text=True, check=True).stdout
    return np.array([float(value) for value in re.findall(r"^y\d+ = ([^,\s]+)", output, re.M)])


def allowed_error(point):
    """The error that counts as one unit of misfit: tight where the oscillator works, loose elsewhere."""
    value = float(point["value"])
    if point["quantity"] == "Vgs":
        volts = {"25": 0.002, "125": 0.03}.get(point["temperature_C"], 0.008)
        return volts if float(point["Id_A"]) <= 0.012 else 5 * volts
    if point["quantity"] == "Rds_on":
        return 0.1 * value
    return (0.03 if 0.3 <= float(point["Vds_V"]) <= 11 else 0.06) * value


def fit(known, start, points, analysis):
    wanted = np.array([float(point["value"]) for point in points])
    allowed = np.array([allowed_error(point) for point in points])

    def scaled(factors):
        return {name: value * factor for (name, value), factor in zip(start.items(), factors, strict=True)}

    def misfit(factors):
        return (simulate(known | scaled(factors), points, analysis) - wanted) / allowed

    best = least_squares(misfit, np.ones(len(start)), bounds=(0.2, 3), diff_step=1e-3, ftol=1e-5)
    fitted = known | {name: float(f"{value:.4g}") for name, value in scaled(best.x).items()}
    report(points, simulate(fitted, points, analysis), wanted)
    return fitted


def report(points, got, wanted):
    errors = {}
    for point, value, target in zip(points, got, wanted, strict=True):
        if point["quantity"] != "Vgs":
            errors.setdefault(f"{point['quantity']}, %", []).append(100 * abs(value / target - 1))
        elif float(point["Id_A"]) <= 0.012:
            errors.setdefault(f"Vgs at {point['temperature_C']} °C, mV", []).append(1e3 * abs(value - target))
    for label, values in errors.items():
        print(f"worst {label}: {max(values):.1f}")


def main():
    points = read_points()
    static = fit(FIXED, STATIC, [point for point in points if point["unit"] != "pF"], "op")
    analysis = f"ac lin 1 {AC_FREQUENCY} {AC_FREQUENCY}"
    fitted = fit(static, CAPACITIVE, [point for point in points if point["unit"] == "pF"], analysis)
    (MODELS / "rum001l02.lib").write_text(HEADER + card(fitted))


if __name__ == "__main__":
    main()
