"""The one place where users' bytes become text, whichever program saved them."""

import codecs
import re
from pathlib import Path

from ptspice.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
Stamp = tuple[int, int] | None

_CODE_PAGES = ("cp1252", "utf-8", "cp1253", "cp932", "gbk", "cp949", "big5", "mac-roman", "cp437")
_UNIT = re.compile(r"[\d(\[] ?(?:[kKmM]?[\u03a9\u2126]|[\u00b5\u03bc][AFHVWms\d\"]|°C)")


def detect_encoding(data: bytes) -> str:
    """Name the codec of `data`, which may be only the start of a file."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) >= head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        # Nothing marks a code page, so take the one in which the most bytes read as units after a number.
        texts = {page: data[:1_000_000].decode(page, errors="replace") for page in _CODE_PAGES}
        # Failing those, UTF-8 with a stray byte or two is still UTF-8. Text in a code page is nearly all stray bytes.
        is_utf8 = 3 * texts["utf-8"].count("\ufffd") < len(re.findall(r"[^\0-\x7f]", texts["utf-8"]))
        return max(texts, key=lambda page: (len(_UNIT.findall(texts[page])), is_utf8 and page == "utf-8"))
    return "utf-8"


def stamp(path: Path) -> Stamp:
    """What changes when a file does."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size


def check_file(path: Path, what: str, max_bytes: int) -> None:
    """Refuse anything but a readable, ordinary file of at most `max_bytes`. `what` names its kind in messages."""
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"The {what} {path} {cause}. Check the path.")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"The {what} {path} cannot be read: {error.strerror}. Check the path.") from None
    if size > max_bytes:
        raise InputError(
            f"The {what} {path} is {size / 1e6:,.1f} MB, past the limit of {max_bytes / 1e6:,.0f} MB. "
            "Check that it is the right file, or cut it down to the part that you need."
        )


def read_text(path: Path, what: str, max_bytes: int) -> str:
    """Read a user's text file in any common encoding, and return it with plain line feeds."""
    check_file(path, what, max_bytes)
    data = path.read_bytes()
    text = data.decode(detect_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
