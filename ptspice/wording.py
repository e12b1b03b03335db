"""Lists in messages."""

from collections.abc import Iterable, Sequence


def listed(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def first_few(names: Iterable[str], most: int = 12) -> str:
    """Such as "a, b and 30 more", for names from a user's file, which may be very many."""
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most:,} more" if len(every) > most else "")
