"""Which transistors a model file holds, and which of them is meant."""

import difflib
from dataclasses import dataclass
from itertools import islice

from ptspice.circuit.translate.library import Card, Library, Scope, split_call
from ptspice.circuit.translate.statements import ASK_FOR_PLAIN_TEXT
from ptspice.circuit.translate.syntax import quote
from ptspice.design.choices import Kind
from ptspice.errors import InputError
from ptspice.wording import first_few

_TYPES: dict[str, tuple[Kind, str]] = {
    **dict.fromkeys(["nmos", "vdmos", "vdmosn"], ("mos", "N-channel MOSFET")),
    **dict.fromkeys(["pmos", "vdmosp"], ("mos", "P-channel MOSFET")),
    "npn": ("bjt", "NPN transistor"),
    **dict.fromkeys(["pnp", "lpnp"], ("bjt", "PNP transistor")),
}
_SEARCH_LIMIT = 50


@dataclass(frozen=True)
class Part:
    name: str
    kind: Kind | None
    """None for a subcircuit that holds no transistor element, as behavioural models do not."""
    description: str
    definition: Card | Scope
    scope: Scope
    """Where the definition stands: the top level, or a subcircuit that keeps it to itself."""

    @property
    def pins(self) -> list[str]:
        """A subcircuit's names for its pins. A card has none."""
        return self.definition.pins if isinstance(self.definition, Scope) else []


def list_parts(library: Library) -> list[Part]:
    """The transistor cards, and the subcircuits with three pins or more. There is at least one."""
    top = library.top
    parts = _parts_in(top)
    if parts:
        return parts
    if top.encrypted:
        raise InputError(f"The model file {library.path} is encrypted. {ASK_FOR_PLAIN_TEXT}")
    advice = " ".join([*library.warnings, "Check that it is the right file."])
    raise InputError(
        f"The model file {library.path} holds no MOSFET or bipolar transistor: no .model of type NMOS, VDMOS or NPN, "
        f"and no .subckt with three pins or more. {advice}"
    )


def find_parts(library: Library, device: str) -> list[Part]:
    """The top level's part of that name, or else those inside subcircuits. OUTER.NAME tells the latter apart."""
    key = device.strip().lower()
    if found := _parts_in(library.top, key):
        return found
    waiting = [(name, scope) for name, scope in library.top.subcircuits.items()]
    for path, scope in waiting:
        found += _parts_in(scope, key.removeprefix(f"{path}."))
        waiting += [(f"{path}.{name}", inner) for name, inner in scope.subcircuits.items()]
    return found


def _parts_in(scope: Scope, name: str | None = None) -> list[Part]:
    parts = []
    for key, inner in scope.subcircuits.items():
        if name in (None, key) and len(inner.pins) >= 3:
            unknown = (None, "encrypted" if inner.encrypted else "behavioural or other")
            kind, description = _first_transistor(inner) or unknown
            parts.append(Part(inner.name, kind, description, inner, scope))
    for key, (card, *_) in scope.cards.items():
        if name in (None, key) and key not in scope.subcircuits and (found := _card_type(card, scope)):
            parts.append(Part(card.name, *found, card, scope))
    return parts


def main_parts(parts: list[Part]) -> list[Part]:
    """Leave out the cards and subcircuits that are only pieces of another."""
    scopes = [part.definition for part in parts if isinstance(part.definition, Scope)]
    used = {name for scope in scopes for name in _references(scope) if name not in scope.cards}
    return [part for part in parts if not {part.name.lower(), part.name.lower().rpartition(".")[0]} & used] or parts


def choose_part(library: Library, device: str | None, kind: Kind | None) -> Part:
    """The part named `device`; with no name, the only one that could be meant."""
    found = find_parts(library, device) if device else []
    if len(found) == 1:
        return found[0]
    if found:
        paths = [".".join([*(each.name for each in part.scope.outwards()[-2::-1]), part.name]) for part in found[:6]]
        raise InputError(
            f"{len(found)} subcircuits of {library.path.name} each have their own {found[0].name}. "
            f"Name one, as in {' or '.join(paths)}."
        )
    parts = list_parts(library)
    listing = f"`ptspice device {library.path}` lists them."
    if device is None:
        candidates = main_parts(parts)
        candidates = [part for part in candidates if part.kind in (kind, None)] or candidates
        if len(candidates) == 1:
            return candidates[0]
        names = first_few((part.name for part in candidates), 6)
        raise InputError(
            f"{library.path.name} holds {len(candidates):,} parts that could be meant ({names}). "
            f"Name one with the key device. {listing}"
        )
    by_name = {part.name.lower(): part for part in parts}
    key = device.strip().lower()
    if key in library.top.cards or key in library.top.subcircuits:
        raise InputError(f"{device} in {library.path.name} is not a MOSFET or a bipolar transistor. {listing}")
    near = [name for name in by_name if key in name][:3] or difflib.get_close_matches(key, by_name, cutoff=0.5)
    hint = f" Did you mean {' or '.join(by_name[name].name for name in near)}?" if near else ""
    hidden = " Some of the file is encrypted." if library.top.encrypted else ""
    raise InputError(f"{library.path.name} has no part named {quote(device)}.{hint}{hidden} {listing}")


def _card_type(card: Card, scope: Scope) -> tuple[Kind, str] | None:
    p_channel = False
    for _ in range(_SEARCH_LIMIT):
        p_channel = p_channel or "pchan" in card.body
        base = _find_card(card.base, scope) if card.base else None
        if base is None:
            break
        card = base
    return _TYPES.get("pmos" if p_channel and card.type == "vdmos" else card.type)


def _find_card(name: str, scope: Scope) -> Card | None:
    tables = [outer.cards for outer in scope.outwards()] + [outer.bins for outer in scope.outwards()]
    return next((table[name][0] for table in tables if name in table), None)


def _references(scope: Scope) -> list[str]:
    """The words of transistors' and subcircuit calls' lines that may name a definition, in order."""
    names = []
    for statement in scope.elements:
        if statement.keyword[0] in "mqx":
            words = split_call(statement.rest)[0]
            names += words[-1:] if statement.keyword[0] == "x" else words[3:]
    return names


def _first_transistor(scope: Scope) -> tuple[Kind, str] | None:
    """The type of a subcircuit's first transistor, which by custom is its main one."""
    for each in islice(scope.in_use(), _SEARCH_LIMIT):
        for name in _references(each):
            if (card := _find_card(name, each)) and (found := _card_type(card, each)):
                return found
    return None
