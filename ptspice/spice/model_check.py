"""Whether a user's transistor can work in the pair at all."""

import math
from functools import cache

from ptspice.circuit.transistor import Transistor
from ptspice.errors import InputError


@cache
def check_model(
    transistor: Transistor | None, drain_current: float, temperature: float, supply: float = math.inf
) -> tuple[str, ...]:
    """Refuse a user's part that cannot work in a pair, and return any doubts about one that can.

    This simulates the part, so call it outside a worker. `transistor.warnings` are not repeated.
    """
    if transistor is None or transistor.built_in:
        return ()
    from ptspice.spice.characterise import characterise

    found = characterise(transistor, drain_current, temperature, None, supply)
    if found.fault:
        raise InputError(f"model: {found.fault}")
    return tuple(found.warnings)
