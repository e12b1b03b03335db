"""Warnings about a coupling that was worked out from a distance."""

import math

from ptspice.circuit.coils.coupling import coupling_curve
from ptspice.circuit.coils.inductance import self_inductance
from ptspice.design.design import Design
from ptspice.design.quantity import format_quantity

_MISMATCH = 0.10
_LONGEST_LIKELY = 2.0


def coil_cautions(design: Design) -> list[str]:
    coil = design.coil
    if coil is None:
        return []
    if coil.table is not None:
        end = coupling_curve(coil).distances[-1]
        unlikely = f"The table of k runs to {end:g} metres. If that is not meant, head its column `distance (mm)`."
        return [unlikely] if end >= _LONGEST_LIKELY else []
    found = []
    if coil.assumed:
        guesses = ", ".join(
            f"{name} = {format_quantity(getattr(coil.reader, name), '' if name == 'turns' else 'm')}"
            for name in coil.assumed
        )
        found.append(f"The paper gives no coil geometry, so these are our assumption: {guesses}. Set yours in [coil].")
    computed = self_inductance(coil.reader), self_inductance(coil.sensor)
    given = design.L1, design.L2
    if any(abs(own / set_ - 1) > _MISMATCH for own, set_ in zip(computed, given, strict=True)):
        found.append(_mismatch(computed, given))
    return found


def _mismatch(computed: tuple[float, float], given: tuple[float, float]) -> str:
    own1, own2, L1, L2 = (format_quantity(value, "H", 3) for value in (*computed, *given))
    text = (
        f"The geometry gives coils of {own1} and {own2}, but L1 is {L1} and L2 is {L2}. The circuit keeps L1 and L2, "
        "and takes only k from the geometry. Correct whichever is wrong."
    )
    if all(own < set_ * (1 + _MISMATCH) for own, set_ in zip(computed, given, strict=True)):
        shortfall = 1 - math.sqrt(math.prod(computed) / math.prod(given))
        if shortfall > 0.01:
            text += f" If the rest is uncoupled, as leads are, the true k is {shortfall:.0%} lower."
    return text
