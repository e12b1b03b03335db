"""Whether a user's transistor can work in the pair at all."""

from functools import cache

from ptspice.circuit.transistor import Transistor
from ptspice.errors import InputError


@cache
def check_model(transistor: Transistor | None, drain_current: float, temperature: float) -> tuple[str, ...]:
    """Refuse a user's part that does not act as an N-type transistor, and return any doubts about one that does.

    This simulates the part, so call it outside a worker. `transistor.warnings` are not repeated.
    """
    if transistor is None or transistor.built_in:
        return ()
    from ptspice.spice.characterise import DEFAULT_VDS, characterise

    found = characterise(transistor, drain_current, temperature, DEFAULT_VDS)
    if found.capacitances is None:
        raise InputError(f"model: {found.warnings[0]}")
    return tuple(found.warnings)
