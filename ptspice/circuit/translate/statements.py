"""A model file as a list of statements: decoded, joined across lines, and with its includes read in."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path

from ptspice.circuit.translate.syntax import quote, split_assignments
from ptspice.errors import InputError
from ptspice.files.text import Stamp, read_text, stamp
from ptspice.wording import first_few

MAX_BYTES = 50_000_000
MAX_FILES = 500
MAX_INCLUDE_DEPTH = 10
MAX_WORD_LENGTH = 100_000
_MAX_PATH = 260

ENCRYPTED = ".encrypted"
"""The statement that stands for a block which only the vendor's chosen simulator can read."""
ASK_FOR_PLAIN_TEXT = "Only the simulator that it was made for can read it: ask the vendor for an unencrypted model."

_ENCRYPTED_FILE = re.compile(r"^\W{0,8}(LTspice Encrypted File|Binary File>)", re.I | re.M)
# PSpice, SIMetrix and HSPICE encrypt blocks within a file.
_ENCRYPTION_START = re.compile(r"\$cdnencstart|\?@@--start encryption|\.prot\w* +\w+", re.I)
_ENCRYPTION_END = re.compile(r"\$cdnencfinish|\?@@--end encryption|\.unprot", re.I)
# What joined files, web pages and terminals leave in a line. It would make a second name that looks the same.
_INVISIBLE = re.compile(r"[\ufeff\x1a\u200b-\u200f\u2060\xad]|\x1b\[[\d;]*m")
_TRAILING_COMMENT = re.compile(r";|(?:^|\s)(?:\$(?!g_|n_)|//)", re.I)
_COMMENT_COMMAND = re.compile(r"\*# ?[a-z]")
# LTspice names these in every netlist that has such a part, whether or not it takes a model from them.
_LTSPICE_LIBRARY = re.compile(r"standard\.(?:bjt|mos|dio|jft)", re.I)
# Words that plain ngspice refuses, or in the case of limit() takes for a random number.
_NOT_NGSPICE = re.compile(
    r"(?<![\w.])(?:(?:if|pwrs|stp|limit) ?\(|[vi]switch\b|ako ?:|(?:mfg|rser) ?=)|\{[^{}]*\btemp\b", re.I
)
_PARAMETER = re.compile(r"\w+ ?=")


class Dialect(Enum):
    NGSPICE = auto()
    """Whatever plain ngspice 39 reads has its meaning there. What it refuses has a vendor's."""
    LTSPICE = auto()
    VENDOR = auto()
    """A model file: PSpice's meanings, and what the others add."""


@dataclass(frozen=True)
class Statement:
    """One logical line. A comment is a statement too, since it may name a subcircuit's pins."""

    text: str
    file: str
    line: int
    conditions: tuple[tuple[str, bool], ...] = ()
    """The expressions of the .if blocks around it, each with the truth that it must have."""

    @property
    def name(self) -> str:
        """The first word, as it is written."""
        return self.text.partition(" ")[0]

    @property
    def keyword(self) -> str:
        return self.name.lower()

    @property
    def rest(self) -> str:
        """What follows the first word, in lower case."""
        return self.text.partition(" ")[2].lower()

    @property
    def place(self) -> str:
        return f"line {self.line} of {self.file}"


@dataclass(eq=False)
class Source:
    """Everything read from a file and its includes."""

    path: Path = Path()
    wanted: tuple[str, ...] | None = None
    """The sections to read from files for which no .lib line names one. None stands for all."""
    dialect: Dialect = Dialect.VENDOR
    sections: dict[str, str] = field(default_factory=dict)
    """The sections that there are to choose from, by lower-case name."""
    unread_parameters: set[str] = field(default_factory=set)
    """The names that the sections not chosen would define. They must not pass for built-in ones, as vt would."""
    statements: list[Statement] = field(default_factory=list)
    commands: list[Statement] = field(default_factory=list)
    """The lines of the control language, which never reach a deck."""
    vendor_files: set[str] = field(default_factory=set)
    """The included files that are written for PSpice or LTspice, and that plain ngspice cannot read."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    stamps: dict[Path, Stamp] = field(default_factory=dict)
    files_read: int = 0
    characters_read: int = 0

    @property
    def is_netlist(self) -> bool:
        return self.dialect is not Dialect.VENDOR

    @property
    def is_stale(self) -> bool:
        return any(stamp(file) != known for file, known in self.stamps.items())

    def dialect_of(self, statement: Statement | None) -> Dialect:
        is_vendors = self.dialect is Dialect.NGSPICE and statement and statement.file in self.vendor_files
        return Dialect.VENDOR if is_vendors else self.dialect


def split_statements(text: str, file: str) -> list[Statement]:
    """Join continuation lines, and strip trailing comments and encrypted blocks."""
    pieces: list[tuple[int, list[str]]] = []
    continued: list[str] = []
    encrypted = False
    for number, raw in enumerate(text.split("\n"), start=1):
        line = " ".join(_INVISIBLE.sub("", raw).split())
        is_open = continued and continued[-1].endswith("\\\\")
        if encrypted:
            encrypted = not _ENCRYPTION_END.search(line)
        elif _ENCRYPTION_START.match(line):
            encrypted = True
            pieces.append((number, [ENCRYPTED]))
        elif line.startswith(("*", ";", "#")) and not is_open:
            pieces.append((number, [line[:200] if line[0] == "*" else "* " + line[1:200]]))
        elif line := _TRAILING_COMMENT.split(line, maxsplit=1)[0].strip():
            if is_open:
                continued[-1:] = [continued[-1][:-2].strip(), line]
            elif line.startswith("+"):
                continued.append(line[1:].strip())
            elif continued and continued[0].lower().startswith(".model") and _PARAMETER.match(line):
                continued.append(line)  # a card that was wrapped, as by e-mail, and lost its +
            else:
                continued = [line]
                pieces.append((number, continued))
    statements = [Statement(" ".join(parts).strip(), file, number) for number, parts in pieces]
    for statement in statements:
        if len(statement.text) > MAX_WORD_LENGTH and max(map(len, statement.text.split())) > MAX_WORD_LENGTH:
            raise InputError(
                f"A word at {statement.place} is past the limit of {MAX_WORD_LENGTH:,} characters. "
                "Check that this is SPICE text."
            )
    return statements


def read_into(source: Source, path: Path, section: str | None = None, parents: tuple[object, ...] = ()) -> None:
    """Add the statements of `path`, or of one .lib section of it."""
    source.stamps[path] = stamp(path)
    what = "netlist" if source.is_netlist else "model file"
    text = _plain_text(path, "included file" if parents else what)
    if parents and not text.strip():
        source.warnings.append(f"The included file {path.name} is empty.")
    source.files_read += 1
    source.characters_read += len(text)
    if source.files_read > MAX_FILES or source.characters_read > MAX_BYTES or len(parents) > MAX_INCLUDE_DEPTH:
        raise InputError(
            f"The {what}'s includes, at {path.name}, are past the limit of {MAX_INCLUDE_DEPTH} levels, "
            f"{MAX_FILES} files or {MAX_BYTES / 1e6:.0f} MB in all. Use only the files that hold the parts."
        )
    parents = (*parents, (path.resolve(), section))
    sections, statements = _by_section(_without_commands(split_statements(text, path.name), source))
    chosen = _chosen_sections(source, path, sections, section)
    for name, statement in statements:
        if name not in chosen:
            if section is None and statement.keyword.startswith(".param"):
                source.unread_parameters |= set(split_assignments(statement.rest)[1])
            continue
        if not statement.keyword.startswith((".inc", ".lib")):
            source.statements.append(statement)
            is_included = source.is_netlist and len(parents) > 1
            if is_included and statement.text[0] != "*" and _NOT_NGSPICE.search(statement.text):
                source.vendor_files.add(path.name)
            continue
        typed, wanted = _include_arguments(statement.text, path.parent)
        target = _locate(typed, path.parent)
        if stamp(target) is None:
            source.stamps[target] = None
            whole = "".join(filter(str.isprintable, typed[:_MAX_PATH]))
            message = f"The file '{whole}', included at {statement.place}, was not found."
            is_routine = source.is_netlist and _LTSPICE_LIBRARY.fullmatch(target.name)
            (source.notes if is_routine else source.warnings).append(message)
            if is_routine and statement.keyword == ".lib":
                source.dialect = Dialect.LTSPICE
        elif (target.resolve(), wanted) in parents:
            source.warnings.append(f"The include at {statement.place} was left out: the file includes itself.")
        else:
            read_into(source, target, wanted, parents)


def _plain_text(path: Path, what: str) -> str:
    text = read_text(path, what, MAX_BYTES)
    if _ENCRYPTED_FILE.search(text[:2000]):
        raise InputError(f"The {what} {path} is encrypted. {ASK_FOR_PLAIN_TEXT}")
    if text.startswith("PK\x03\x04"):
        raise InputError(f"The {what} {path} is a zip archive. Unpack it, and use the file inside.")
    if "\0" in text.rstrip("\0\n"):
        raise InputError(
            f"The {what} {path} is not plain text, or mixes two encodings. Give the SPICE text, saved as UTF-8."
        )
    return text.rstrip("\0\n")


def _without_commands(statements: list[Statement], source: Source) -> list[Statement]:
    kept = []
    in_commands = False
    for statement in statements:
        if statement.keyword.startswith(".control") or _COMMENT_COMMAND.match(statement.text):
            source.commands.append(statement)
            in_commands = in_commands or statement.text.startswith(".")
        elif in_commands:
            source.commands.append(statement)
            in_commands = not statement.keyword.startswith(".endc")
        else:
            kept.append(statement)
    return kept


def _by_section(statements: list[Statement]) -> tuple[dict[str, str], list[tuple[str | None, Statement]]]:
    """The names of the sections, and each statement with its section. The `.lib NAME` and `.endl` marks go."""
    ended = {statement.rest for statement in statements if statement.keyword == ".endl"}
    names: dict[str, str] = {}
    placed: list[tuple[str | None, Statement]] = []
    section = None
    for statement in statements:
        if (
            ended
            and statement.keyword == ".lib"
            and (re.fullmatch(r"[\w-]+", statement.rest) or statement.rest in ended)
        ):
            section = statement.rest
            names[section] = statement.text.partition(" ")[2]
        elif statement.keyword == ".endl":
            section = None
        else:
            placed.append((section, statement))
    return names, placed


def _chosen_sections(source: Source, path: Path, sections: dict[str, str], named: str | None) -> set[str | None]:
    """Which sections of a file to read. None stands for what is outside them all."""
    listed = first_few(sections.values()) or "none"
    if named is not None:
        if named not in sections:
            source.warnings.append(f"{path.name} has no section {quote(named)} for a .lib line. It has {listed}.")
        return {named}
    source.sections |= sections
    if source.is_netlist and len(sections) > 1:
        typical = typical_first(sections)[0]
        source.warnings.append(
            f"{path.name} has the sections {listed}, and {sections[typical]} is used. To confirm or change that, "
            f"write .lib {path.name} {sections[typical]}."
        )
        return {None, typical}
    return {None, *(sections if source.wanted is None else source.wanted)}


_SECTION = re.compile(r"(\"[^\"]*\"|'[^']*'|[^\"']+) (\S+)")


def _include_arguments(line: str, folder: Path) -> tuple[str, str | None]:
    """The file and section that an include names. A name may hold spaces without being quoted."""
    typed = line.partition(" ")[2]
    whole, section = typed.strip("\"'"), _SECTION.fullmatch(typed)
    if section and line.lower().startswith(".lib") and stamp(_locate(whole, folder)) is None:
        file = section[1].strip("\"'")
        # A last word with a dot or a slash is more likely the rest of a path.
        if stamp(_locate(file, folder)) is not None or not re.search(r"[./\\]", section[2]):
            return file, section[2].strip("\"'").lower()
    return whole, None


def _locate(name: str, folder: Path) -> Path:
    """Find a file as Windows would; failing that, look for its name beside the file that includes it."""
    path = folder / name.replace("\\", "/")
    if stamp(path) is not None:
        return path
    for place in (path.parent, folder):
        try:
            return next(other for other in sorted(place.iterdir()) if other.name.lower() == path.name.lower())
        except (OSError, ValueError, StopIteration):
            continue
    return path


_TYPICAL = re.compile(r"(?<![a-z])(?:t|tt|tm|typ|typical|nom|nominal|mean)(?![a-z])")
_STATISTICAL = re.compile(r"(?<![a-z])(?:mm|mc|mismatch|stat)(?![a-z])")


def typical_first(names: Iterable[str]) -> list[str]:
    """Order lower-case names: those such as tt or mos_typ, and then the rest as the file has them."""
    return sorted(names, key=lambda name: (not _TYPICAL.search(name), bool(_STATISTICAL.search(name))))
