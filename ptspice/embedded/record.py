"""A board's record: what its calibration found, as deviations from the design. docs/firmware.md has the layout."""

import math
import struct
import zlib
from dataclasses import replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.design import Design
from ptspice.circuit.region import Region, spec_region
from ptspice.embedded.tables import stable_states
from ptspice.errors import InputError
from ptspice.sensing.board.budget import slopes_at, with_floor
from ptspice.sensing.board.model import DETECTOR, SENSOR, BoardModel
from ptspice.sensing.board.prior import EXPONENT, calibration_prior, widened, with_port_curve
from ptspice.sensing.board.stored import as_drawn, board_keys, tempco_keys
from ptspice.sensing.board.uncertain_parts import R2, K, drift_parts
from ptspice.sensing.estimator import covariance_root
from ptspice.sensing.meter import sensor_loop
from ptspice.sensing.model_error import pair_misreads
from ptspice.sensing.readings import drifts_in
from ptspice.sensing.solve import board_to_read
from ptspice.solve.oscillator import Oscillator

RECORD_FILE, RECORD_VERSION, MOST_BYTES = "board.bin", 1, 256
LOW_MODE, HIGH_MODE, RAW_CODES = 1, 2, 4
DEVIATION_UNIT, ROOT_UNIT = 2.0**-26, 2.0**-16
"""Of each part's `BoardModel.scales`."""
_FRAME_BYTES, _MOST_COLUMNS = 12, 8
_KELVINS = 25.0  # how far a measured temperature may go, if [drift] gives it no range
_AS_GOOD = 2.0  # a mode is calibrated if the error that is left on it is within this factor of the other's


def any_board(design: Design, buffered: bool) -> tuple[BoardModel, BoardModel, list[str]]:
    """The design with every part that a board of it may have, this board, and warnings."""
    drawn, warnings = as_drawn(design), []
    own = board_to_read(design, {}, buffered)
    oscillator = Oscillator(drawn.board(), "fine", drawn.run.timeout)
    board = widened(calibration_prior(drawn, oscillator, "pair", both_modes=True, codes=True))
    board = board.joined(BoardModel.from_spread(drawn, oscillator).parts)
    if drawn.tempco.model_fields_set and not board.column("drift.temperature"):
        warm = {"temperature": np.array([drawn.temperature + _KELVINS])}
        added = [drift for drift in drifts_in(drawn, warm) if drift.key == "temperature"]
        board = board.joined(replace(part, std=0.0) for part in drift_parts(drawn, oscillator, added, warm))
    # With no range stated, this is the bench that a calibration is likely to choose. Its record needs the same one.
    if not (buffered or design.spec.R2) and pair_misreads(design, spec_region(drawn).corners, calibrated=True):
        own = with_port_curve(own, drawn)
    if odd := [replace(part, std=part.std * (not part.is_drift)) for part in own.parts if not board.column(part.name)]:
        warnings.append(
            f"This board was calibrated with {', '.join(part.name for part in odd)}, which the design lacks, so only a "
            "header from such a board loads its record. Add that to the design."
        )
    parts = [replace(part, centre=0.0) for part in sorted([*board.parts, *odd], key=lambda part: part.is_drift)]
    return BoardModel.uncalibrated(own.nominal, own.nominal_curve, parts), own, warnings


def fingerprint(drawn: Design, board: BoardModel, buffered: bool) -> int:
    """Of all that gives a record's numbers their meaning."""
    front, keys = drawn.front_end, board_keys(drawn) | tempco_keys(drawn)
    converters = [f"{each:.6g}" for each in (front.adc_bits, front.adc_reference, front.divider, front.gate_time)]
    words = [drawn.schematic.source, *sorted(map("=".join, keys.items())), *converters, *["buffered"] * buffered]
    if board.nominal_curve.kinks != Oscillator(drawn.board(), "fine", drawn.run.timeout).curve.kinks:
        words.append("port bench")
    return zlib.crc32("\n".join([*words, *(part.name for part in board.parts)]).encode())


def root_shape(board: BoardModel) -> tuple[int, int]:
    """The covariance's square root has as many columns as there is room for, and a row for each part but the drifts."""
    rows = int(np.sum(~board.drifts))
    if (columns := (MOST_BYTES - _FRAME_BYTES - 4 * len(board.parts)) // (2 * rows)) < 1:
        raise InputError(f"A record cannot hold {len(board.parts)} parts. Leave the least of them out of [spread].")
    return min(columns, _MOST_COLUMNS), rows


def make_record(design: Design, own: BoardModel, board: BoardModel, region: Region, identity: int) -> bytes:
    states = [(state, slopes_at(own, *state[:2], [state[2:]])) for state in stable_states(own, region.grid(3, 3))]
    jacobians = np.reshape([each.jacobian for _, each in states if each], (-1, 2, len(own.centre)))
    noise, fixed = with_floor(design.noise), ~own.drifts
    columns, rows = root_shape(board)
    places = [board.column(part.name) or 0 for part in own.parts]
    x, root = board.centre.copy(), np.zeros((len(board.centre), max(len(own.parts), columns)))
    x[places] = own.centre[SENSOR:]
    if fixed.any() and jacobians.size:
        # Most of the covariance lies in directions that no reading sees. The columns that show most come first.
        whole = covariance_root(own.covariance * np.outer(fixed, fixed))
        seen = np.vstack(list(jacobians[..., SENSOR:] @ whole / [[noise.amplitude], [noise.frequency]]))
        whole = whole @ np.linalg.svd(seen)[2].T
        root[places, : len(own.parts)] = whole * np.sign(whole.sum(axis=0))
    root = np.clip(np.rint(root.T[:columns] / board.scales / ROOT_UNIT)[:, SENSOR : SENSOR + rows], -32767, 32767)
    deviations = np.rint(x / board.scales / DEVIATION_UNIT)[SENSOR:]
    modes = _calibrated_modes(design, own, np.array([state for state, each in states if each]), jacobians)
    body = struct.pack("<2sBBI", b"PT", RECORD_VERSION, modes | RAW_CODES * bool(own.column(DETECTOR[0])), identity)
    body += deviations.astype("<i4").tobytes() + root.astype("<i2").tobytes()
    return body + struct.pack("<I", zlib.crc32(body))


def load_record(record: bytes, board: BoardModel) -> tuple[Floats, Floats]:
    """As `ptspice_load` does: the board's unknowns, and a row of them for each column of the covariance's root."""
    (columns, rows), parts = root_shape(board), len(board.parts)
    deviations = np.frombuffer(record, "<i4", parts, 8) * DEVIATION_UNIT
    root = np.frombuffer(record, "<i2", columns * rows, 8 + 4 * parts).reshape(columns, rows) * ROOT_UNIT
    x = board.centre + np.pad(deviations, (SENSOR, 0)) * board.scales
    return x, np.pad(root, ((0, 0), (SENSOR, parts - rows))) * board.scales


def _calibrated_modes(design: Design, own: BoardModel, states: Floats, jacobians: Floats) -> int:
    """A calibration does not name its mode, but its covariance tells. The sensor is capacitive on the low one."""
    if not (table := design.calibration) or EXPONENT in table.parts or not states.size:
        return LOW_MODE | HIGH_MODE
    fitted = np.array([part.name in (*table.parts, EXPONENT) for part in own.parts], bool)
    by_parts = np.linalg.solve(jacobians[..., [R2, K]], jacobians[..., SENSOR:])[:, 0] * fitted
    errors = np.sqrt(np.abs(np.sum(by_parts @ own.covariance * by_parts, axis=1)))
    x = np.tile(own.centre, (len(states), 1))
    x[:, R2] = np.log(states[:, 0])
    high = sensor_loop(own.networks(x), math.tau * states[:, 3]).imag > 0
    left = {mode: np.median(errors[rows]) for mode, rows in ((LOW_MODE, ~high), (HIGH_MODE, high)) if rows.any()}
    return sum(mode for mode, error in left.items() if error <= _AS_GOOD * min(left.values()))
