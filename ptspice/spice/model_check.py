"""Whether a user's transistors can work at all, and whether physics allows what they do."""

import math
from functools import cache, lru_cache

from ptspice.circuit.flat_netlist import FlatNetlist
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


@lru_cache(maxsize=64)
def check_netlist_models(netlist: FlatNetlist) -> tuple[str, ...]:
    """The doubts that only a simulation raises, so call it outside a worker. `netlist.warnings` are not repeated."""
    if not any(component.kind == "M" for component in netlist.components):
        return ()
    from ptspice.spice.characterise import doubts_of_netlist

    return tuple(doubts_of_netlist(netlist))
