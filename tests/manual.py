"""The manual's code blocks, and whether a page shows what a command prints.

On a page, `sh` and `python` blocks are run in order in one folder, and `toml` blocks are loaded as designs. A `toml`
block that begins with a comment such as `# board.toml` is also saved under that name. A `text` block shows the output of
the last block that ran: any run of its words, with `...` where some are left out. A command that must fail ends with a
comment such as `# exits with 1`. A `console` block is for what cannot run here, such as installing or a server.
"""

import re
from decimal import Decimal

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.S | re.M)
_WORD = re.compile(r"\.\.\.|[+-]?\d+(?:\.\d+)?%?|[^\s\d.+-]+|\S")
_NUMBER = re.compile(r"[+-]?\d+(?:\.\d+)?%?")


def shows(page_text, printed):
    """Whether the words of `page_text` come in that order in `printed`, with numbers equal in the digits that are firm."""
    words, position = _WORD.findall(printed), 0
    for part in page_text.split("..."):
        wanted = _WORD.findall(part)
        starts = range(position, len(words) - len(wanted) + 1)
        position = next(
            (at + len(wanted) for at in starts if all(map(_same, wanted, words[at : at + len(wanted)]))), -1
        )
        if position < 0:
            return False
    return True


def _same(shown, printed):
    if not (_NUMBER.fullmatch(shown) and _NUMBER.fullmatch(printed)) or "." not in shown + printed:
        return shown == printed
    # The last digit follows the build of ngspice, and so does 0.05% of any value.
    one, other = (Decimal(word.rstrip("%")) for word in (shown, printed))
    last_digit = Decimal(1).scaleb(min(one.as_tuple().exponent, other.as_tuple().exponent))
    floor = Decimal("0.05") if shown.endswith("%") else abs(one) / 2000
    return shown.endswith("%") == printed.endswith("%") and abs(one - other) <= max(2 * last_digit, floor)
