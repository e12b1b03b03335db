"""From a design to its header, and to the record of its board."""

import math
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from ptspice.circuit.design import Design
from ptspice.circuit.network import warmed
from ptspice.circuit.region import OperatingPoint
from ptspice.compare.preflight import preflight
from ptspice.embedded import reading, record, tables
from ptspice.embedded.agreement import Agreement, compare_with_readout, with_both_modes, worst_states
from ptspice.embedded.reading import HeaderModel
from ptspice.embedded.record import HIGH_MODE, LOW_MODE, any_board, fingerprint, load_record, make_record, root_shape
from ptspice.embedded.tables import firmware_region, fit_tables, random_points, stable_states
from ptspice.errors import InputError
from ptspice.files.stored import FORMAT
from ptspice.sensing.board.model import DETECTOR, SENSOR, BoardModel, loss_omegas
from ptspice.sensing.board.stored import as_drawn
from ptspice.sensing.board.uncertain_parts import C2, R2, VALUES, K, moved_values, nominal_value, values_of
from ptspice.sensing.estimator import chi2_limit
from ptspice.sensing.invert import FLAGGED, expected_range
from ptspice.sensing.meter import sensor_loop
from ptspice.sensing.readings import drifts_in, raw_units
from ptspice.version import __version__

HEADER_FILE = "ptspice_readout.h"
_SPELT_OUT = str.maketrans({"Ω": "ohm", "µ": "u", "°": ""})
_ADDS, _SCALES, _SHARES = range(3)


@dataclass(frozen=True, repr=False, eq=False)
class HeaderData:
    design: Design
    warnings: tuple[str, ...]
    record: bytes
    """The contents of board.bin."""
    _model: HeaderModel
    _agreements: Sequence[Agreement]
    """On one mode, and then on both if the board reads them."""
    _assumed: tuple[str, ...]
    _buffered: bool


def make_header(design: Design, buffered: bool, samples: int) -> HeaderData:
    """Fit the design's tables, and compare what they read on this board with `readout`."""
    doubts, drawn = preflight(design), as_drawn(design)
    (region, assumed), (board, own, cautions) = firmware_region(drawn), any_board(design, buffered)
    fitted, (low, high) = fit_tables(board, region), expected_range(drawn, board.nominal)
    expected = min(low, region.R2[0]), min(max(high, region.R2[1]), 1e30)
    written = make_record(design, own, board, region, fingerprint(drawn, board, buffered))
    model = HeaderModel(fitted, *load_record(written, board), design.noise, expected)
    points = list(dict.fromkeys([*region.corners, *random_points(region, samples)]))
    if not (sampled := stable_states(own, points)):
        raise InputError(f"This board has no steady oscillation at {region}. Run `ptspice verify` there.")
    states = list(dict.fromkeys([*sampled, *worst_states(model, own, sampled)]))
    agreements = [compare_with_readout(model, design, buffered, states, len(sampled))]
    if written[3] & LOW_MODE and written[3] & HIGH_MODE and (pairs := with_both_modes(states)):
        agreements.append(compare_with_readout(model, design, buffered, pairs, len(with_both_modes(sampled))))
    warnings = [*doubts, *cautions, *(warning for each in agreements for warning in each.warnings())]
    if silent := set(points) - {OperatingPoint(*state[:2]) for state in sampled}:
        warnings.append(f"Part of the range has no steady oscillation, such as {min(silent)}.")
    if (table := design.calibration) and table.k and _is_shifted(table.k, region.k):
        warnings.append(
            f"The calibration put k at {table.k[0]:.2f} to {table.k[1]:.2f}, and the header refuses what it puts "
            "outside spec.k. One mode hardly tells k, so give [spread], or calibrate on both modes."
        )
    if assumed:
        keys = " and ".join(f"spec.{name}" for name in assumed)
        warnings.insert(0, f"The range is assumed, around the design's own point. Give yours as {keys}.")
    return HeaderData(design, tuple(dict.fromkeys(warnings)), written, model, agreements, assumed, buffered)


def _is_shifted(found: tuple[float, float], stated: tuple[float, float]) -> bool:
    """Whether both ends are off by a tenth, the same way."""
    ratios = np.divide(found, stated)
    return bool(ratios.max() < 1 / 1.1 or ratios.min() > 1.1)


def render_header(data: HeaderData, summary: Sequence[str]) -> str:
    """`summary` goes into the opening comment, and may hold a user's text."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ptspice.embedded", "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["c"] = _literal
    model, front, thermistor = data._model, data.design.front_end, data.design.thermistor
    board, spans, (per_code, per_count) = model.tables.board, model.tables.spans, raw_units(front)
    tank, (columns, rows) = board.nominal, root_shape(board)
    text = environment.get_template("readout.h.j2").render(
        vars(tables) | vars(reading) | vars(record) | vars(model) | _values(model),
        version=__version__,
        format=FORMAT,
        summary=map(_inert, summary),
        record_size=len(data.record),
        identity=int.from_bytes(data.record[4:8], "little"),
        columns=columns,
        rows=rows,
        units=[
            (_inert(p.name), size, p.std * p.is_drift)
            for p, size in zip(board.parts, board.scales[SENSOR:], strict=True)
        ],
        conditions=measurable(data.design, board),
        tank=tank,
        unit="amperes" if tank.series_reader else "volts",
        omegas=loss_omegas(tank),
        log=math.log,
        strays=board.column("drift.Cp2") and not tank.series_sensor,
        model=model,
        terms=np.vstack([span.terms for span in spans]).tolist() or [[0] * 5],
        firsts=np.cumsum([0, *(len(span.terms) for span in spans)]),
        thermistor=thermistor and thermistor.coefficients(),
        dissipation=thermistor and thermistor.dissipation,
        limits=[chi2_limit(FLAGGED, 1), chi2_limit(FLAGGED, 2)],
        volts_per_code=per_code,
        full_scale=2**front.adc_bits - 1,
        hertz_per_count=per_count,
        # Its size tells a count from a frequency, unless the two are alike.
        most_counts=tank.omega1 / math.tau / math.sqrt(per_count) if per_count >= 4 else 1e30,
    )
    # Two headers that differ in anything but their comment may not meet in one source file.
    return text.replace("@CHECKSUM@", f"{zlib.crc32(text.partition('*/')[2].encode()) | 1:#010x}u")


def measurable(design: Design, board: BoardModel) -> list[SimpleNamespace]:
    """The drifts that `ptspice_input` has a member for."""
    keys, found = [part.name.partition(".")[2] for part in board.parts if part.is_drift], []
    for drift in drifts_in(design, keys):
        if drift.key != "R2" and (column := board.column(drift.name)):
            nominal = nominal_value(as_drawn(design), drift)
            field = re.sub(r"[^A-Za-z0-9]", "_", drift.key)
            found.append(SimpleNamespace(field=field, part=column - SENSOR, nominal=nominal, is_ratio=drift.is_ratio))
    return found


def _values(model: HeaderModel) -> dict[str, Any]:
    """The C array of a board's values: their names, what each unknown does to them, and the code that uses them.

    After the network's come the detector's two, and a variable for each part that bends the gain curve.
    """
    board, tank = model.tables.board, model.tables.board.nominal
    drawn, names = (
        values_of(tank).tolist(),
        [*VALUES, *(f"branch_{place}" for place, _ in enumerate(tank.sensor)), "celsius"],
    )
    effects, count = [(1.0, R2, R2, _SCALES), (1.0, C2, C2, _SCALES), (2.0, K, K, _SCALES)], len(drawn)
    changes = sum(part.rates * x for part, x in zip(board.parts, model.x[SENSOR:], strict=True) if part.networks)
    own = moved_values(np.array(drawn), np.asarray(changes)).tolist()
    for unknown, part in enumerate(board.parts, SENSOR):
        for (kind, slot), rate in np.ndenumerate(part.rates.reshape(3, count) if part.networks else np.zeros((0, 0))):
            # Rounding leaves a trace of a part in values that it does not move.
            if slot not in (R2, K, count - 1) and abs(rate * part.step) > 1e-11 * (
                abs(drawn[slot]) if kind == _ADDS else 1
            ):
                effects.append((1 / rate if kind == _SHARES else rate, unknown, slot, kind))
        if part.curves or part.name in DETECTOR:
            sign, x = -1.0 if part.name == DETECTOR[0] else 1.0, model.x[unknown]
            effects.append((sign, unknown, len(names), _SCALES if part.is_ratio else _ADDS))
            names.append(part.name if part.name in DETECTOR else f"curve_{unknown}")
            drawn.append(float(part.is_ratio))
            own.append(math.exp(sign * x) if part.is_ratio else x)
    slots, tempcos = [f"PTSPICE_{name.upper()}" for name in names], []
    if (heat := tank.heat) and heat.thermistor:
        for name, first, second in heat.tempcos:
            slot = [*VALUES, *(f"branch {part.name}" for part in tank.sensor)].index(name)
            tempcos.append((slots[slot], *np.array([1, first, second]) / warmed(heat.celsius, first, second)))
    has_strays = tank.Cp2 or any(slot == VALUES.index("Cp2") for _, _, slot, _ in effects)
    return {
        "slots": slots,
        "drawn": drawn,
        "own": own,
        "effects": effects,
        "tempcos": tempcos,
        "outer": [
            "mode->omega",
            f"1.0f / mode->{'reactance' if tank.series_reader else 'susceptance'}",
            *(f"v[{slot}]" for slot in slots if "CURVE" in slot),
        ],
        "loop_lines": _loop_lines(board, slots) if tank.sensor or (tank.series_sensor and has_strays) else [],
    }


def _loop_lines(board: BoardModel, slots: Sequence[str]) -> list[str]:
    """The impedance of a sensor that is no plain resonator, by following `sensor_loop` with names for numbers."""
    lines: list[str] = []
    values, omega, own = [_Traced(lines, f"v[{slot}]") for slot in slots], _Traced(lines, "omega"), board.nominal
    tank: Any = SimpleNamespace(**dict(zip(VALUES, values, strict=False)), series_sensor=own.series_sensor)
    tank.R2 = _Traced(lines, "r")
    tank.sensor = [part._replace(value=each) for part, each in zip(own.sensor, values[len(VALUES) :], strict=False)]  # type: ignore[arg-type]
    tank.sensor_coil = lambda omega: tank.Rs2 * _Traced(lines, "loss.re", "loss.im") + 1j * omega * tank.L2
    loop = sensor_loop(tank, omega)
    needed, kept = f"ptspice_make({loop.re or '0.0f'}, {loop.im or '0.0f'})", list[str]()
    for index, line in reversed(list(enumerate(lines))):
        if re.search(rf"\bt{index}\b", " ".join([needed, *kept])):
            kept.insert(0, f"const float t{index} = {line};")
    return [*kept, "(void)loss;", f"return {needed};"]


class _Traced:
    """A complex number whose parts are C expressions, or empty for zero. Each operation adds a line."""

    def __init__(self, lines: list[str], re: str, im: str = "") -> None:
        self._lines, self.re, self.im = lines, re, im

    def __add__(self, other: Any) -> "_Traced":
        other = self._of(other)
        return self._sums([[self.re], [other.re]], [[self.im], [other.im]])

    def __mul__(self, other: Any) -> "_Traced":
        a, b, c, d = self.re, self.im, self._of(other).re, self._of(other).im
        return self._sums([[a, c], [b and f"-{b}", d]], [[a, d], [b, c]])

    def __rtruediv__(self, other: Any) -> "_Traced":
        norm = self._sums([[self.re, self.re], [self.im, self.im]], []).re
        inverse = self._sums([[f"1.0f / {norm}", "1.0f"]], [])
        return _Traced(self._lines, self.re, self.im and f"(-{self.im})") * inverse * self._of(other)

    def __sub__(self, other: Any) -> "_Traced":
        return self + self._of(other) * -1

    def __truediv__(self, other: Any) -> "_Traced":
        return self * (1 / self._of(other))

    __radd__, __rmul__ = __add__, __mul__

    def _of(self, other: Any) -> "_Traced":
        if isinstance(other, _Traced):
            return other
        return _Traced(self._lines, *(_literal(part) if abs(part) > 1e-20 else "" for part in (other.real, other.imag)))

    def _sums(self, *parts: list[list[str]]) -> "_Traced":
        names = []
        for products in parts:
            text = " + ".join(" * ".join(factors) for factors in products if all(factors))
            names.append(f"t{len(self._lines)}" if " " in text else text)
            self._lines += [text] * (" " in text)
        return _Traced(self._lines, *names)


def _literal(number: float) -> str:
    """The shortest text that gives this single-precision number. One too small to matter would draw a warning."""
    text = f"{np.float32(number if abs(number) > 1e-37 else 0)!s}f"
    return f"({text})" if number < 0 else text


def _inert(text: str) -> str:
    """Only characters that cannot end a comment, continue a line or form a trigraph."""
    return re.sub(r"[^A-Za-z0-9 .,:=%()+_-]", "_", text.translate(_SPELT_OUT))[:116]
