"""How far an answer would move on a board that is not quite the design's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.variations import Variation
from ptspice.design.design import Design
from ptspice.sensing.board.parts import gain_part, parts_of
from ptspice.sensing.board.prior import usual_losses
from ptspice.sensing.estimate import Estimate
from ptspice.sensing.invert import Inverter

_ONE_PERCENT = 0.01


@dataclass(frozen=True)
class WhatIf:
    """Relative changes of R2, at the worst of a sample of the readings."""

    by_part: dict[str, float] = field(default_factory=dict)
    """For 1% in each part. Empty unless the board is assumed exact."""
    lossless: tuple[str, ...] = ()
    """Rs1 and Rs2, where the design gives that coil no loss."""
    with_loss: float | None = None
    """If those coils had the usual Q. None if the readings would then give no answer."""


def what_if(
    design: Design, circuit: Circuit, inverter: Inverter, read: Callable[[Inverter], Sequence[Estimate]]
) -> WhatIf:
    """`read` gives the estimates for a sample of the readings."""
    if design.calibration:
        return WhatIf()
    board, losses, exact = inverter.board, usual_losses(circuit), not inverter.board.parts
    if exact:
        variations = [Variation(name, _ONE_PERCENT, False) for name in ("L1", "C1", "L2", "C2")]
        parts = parts_of(circuit, board.curve, variations, design.run.timeout)
        parts.append(gain_part("the reader's gain" if design.netlist else "I_tail", board.curve, _ONE_PERCENT))
        board = board.uncalibrated(board.nominal, board.curve, [replace(part, std=1e-12) for part in parts])
    elif not losses:
        return WhatIf()
    before = read(replace(inverter, board=board))
    slopes = [estimate.R2_by_part for estimate in before if estimate.R2_by_part]
    by_part = {name: _ONE_PERCENT * max(abs(each[name]) for each in slopes) for name in slopes[0]} if slopes else {}
    changes = []
    if losses:
        meter = replace(inverter.meter, tank=replace(inverter.meter.tank, **losses))  # type: ignore[arg-type]
        after = read(replace(inverter, meter=meter))
        changes = [new.R2 / old.R2 - 1 for old, new in zip(before, after, strict=True) if old.R2 and new.R2]
    return WhatIf(by_part if exact else {}, tuple(losses), max(changes, key=abs, default=None))
