"""A library's `.lib NAME` to `.endl` sections, which mostly are its process corners."""

import re
from collections.abc import Iterable

_TYPICAL = re.compile(r"(?<![a-z])(?:t|tt|tm|typ|typical|nom|nominal|mean)(?![a-z])")
_STATISTICAL = re.compile(r"(?<![a-z])(?:mm|mc|mismatch|stat)(?![a-z])")


def typical_first(names: Iterable[str]) -> list[str]:
    """Order lower-case names: those such as tt or mos_typ, and then the rest as the file has them."""
    return sorted(names, key=lambda name: (not _TYPICAL.search(name), bool(_STATISTICAL.search(name))))
