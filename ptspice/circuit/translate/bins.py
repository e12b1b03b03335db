"""Binned models: a foundry's cards NAME.0, NAME.1..., each fitted to one range of widths and lengths."""

import re

from ptspice.circuit.translate.instance import Instance
from ptspice.circuit.translate.syntax import ModelFault, quote

_BIN_LIMIT = re.compile(r"\b([wl]m(?:in|ax)) ?= ?(\{[^{}]*\}|'[^']*'|[^ ,()]+)")
_BIN_DEFAULTS = {"wmin": "0", "wmax": "1", "lmin": "0", "lmax": "1"}
# So that round-off cannot put a size on the wrong side of a border.
_ABOVE = 1 + 1e-9


def choose_bin(user: Instance, name: str, width: float, length: float) -> str:
    """The name of the card NAME.n whose range holds a finger of this size. A size on a border takes the upper bin."""
    fitting: list[tuple[bool, bool, int, str]] = []
    for card in user.find_bins(name):
        owner = (user.find_card(card.name.lower()) or (card, user))[1]
        limits = dict(_BIN_LIMIT.findall(card.body))
        wmin, wmax, lmin, lmax = (owner.number(limits.get(key, default)) for key, default in _BIN_DEFAULTS.items())
        if wmin <= width * _ABOVE and width <= wmax * _ABOVE and lmin <= length * _ABOVE and length <= lmax * _ABOVE:
            fitting.append((width * _ABOVE >= wmax, length * _ABOVE >= lmax, len(fitting), card.name.lower()))
    if not fitting:
        raise ModelFault(f"no bin of the model {quote(name)} covers W = {width * 1e6:g} µm and L = {length * 1e6:g} µm")
    return min(fitting)[-1]
