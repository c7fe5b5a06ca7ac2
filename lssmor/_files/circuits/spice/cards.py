"""From the files of a netlist to its cards: comments gone, continuations joined, includes in place."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...._base.errors import LssmorError
from ...reading.archives import unpacked
from ...reading.source import Entry, Source, blaming
from ...reading.stored import check_size
from .doubts import Doubts
from .numbers import in_lower_case

#: Memory at the peak of reading, for each element. Measured on flat RC netlists, and rounded up.
BYTES_AN_ELEMENT = 1200
_COMMENT = re.compile(r";.*|(?:^|\s)(?:\$|//).*")
_COMMAND = re.compile(r"\.[^\s=(]*")
_FILE_NAME = re.compile(r"\"[^\"]*\"|'[^']*'|\S+")
_DEFINITION = re.compile(r"\.(subckt|param|inc|include)\s", re.IGNORECASE)
_LIKE_AN_ELEMENT = re.compile(r"[rclvi]\S*\d\s+\S+\s+\S+\s+[\d.{']\S*|x\S*\d(\s+\S+){2,}", re.IGNORECASE)
_SPEF = re.compile(r'\s*\*SPEF\s+"')
_DEEPEST, _MOST_FILES = 50, 10_000
#: The files and library sections that are being read, from the outermost on.
_Chain = tuple[tuple[Path, str | None], ...]


class SpiceCard(NamedTuple):
    """One element or command, in lower case, with the place where it begins."""

    file: str
    line: int
    text: str

    @property
    def command(self) -> str:
        """The name of the command, such as ".tran", or "" for an element."""
        found = _COMMAND.match(self.text)
        return found[0] if found else ""

    def error(self, cause: str) -> LssmorError:
        """An error that gives the file, the line and the card's name."""
        return LssmorError(f"{self}: {cause}")

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}: {self.text.split()[0][:60]}"


class CardStack:
    """The `cards` of a netlist and of all that it includes. `files` lists those that were read."""

    def __init__(self, path: Path, doubts: Doubts) -> None:
        self.files: list[Path] = []
        self._doubts, self._line_count = doubts, 0
        self.cards = list(self._read(path, None, ()))

    def _lines(self, path: Path, has_title: bool) -> Iterator[tuple[int, str]]:
        with blaming(path), open(path, "rb") as file:
            text = unpacked(Source(file, Entry.at(path))).text
            self._line_count += text.count("\n") - text.count("\n*") - text.count("\n+")
            check_size(f"{self._line_count:,} lines", (), BYTES_AN_ELEMENT * self._line_count)
        self.files.append(path.resolve())
        if _SPEF.match(text):
            raise LssmorError(f"{path} is SPEF, and no netlist: read it by lssmor.load(path, net=...)")
        lines = text.split("\n")
        # A file that begins with a definition is a library, and has no title.
        has_title = has_title and not _DEFINITION.match(title := lines[0].strip())
        if has_title and _LIKE_AN_ELEMENT.fullmatch(title):
            self._doubts.add(SpiceCard(str(path), 1, title), "the first line is the title, and is not read")
        if has_title:
            lines[0] = "title"
        return (pair for pair in _joined(lines) if not (has_title and pair[0] == 1))

    def _read(self, path: Path, section: str | None, chain: _Chain) -> Iterator[SpiceCard]:
        lines, label = self._lines(path, has_title=not chain), str(path)
        here, inside, ended = (*chain, (path.resolve(), section)), None, False
        for number, line in lines:
            card = SpiceCard(label, number, in_lower_case(line))
            command = card.command if line[0] == "." else ""
            names = [name.strip("\"'") for name in _FILE_NAME.findall(line)[1:]] if command else []
            opens_section = command == ".lib" and len(names) == 1 and section
            if command == ".endl" or opens_section:
                inside = names[0].lower() if command == ".lib" else None
                ended |= inside == section
            elif inside != section:
                continue
            elif command == ".end":
                if not chain:
                    self._check_after_end(label, lines)
            elif command in (".inc", ".include", ".lib"):
                yield from self._included(card, path, names, here)
            else:
                yield card
        if section and not ended:
            raise LssmorError(f"{path} has no section .lib {section}")

    def _check_after_end(self, label: str, rest: Iterator[tuple[int, str]]) -> None:
        for number, line in rest:
            if _LIKE_AN_ELEMENT.match(line):
                self._doubts.add(
                    SpiceCard(label, number, line), "what follows .end is not read; ngspice reads it"
                )

    def _included(self, card: SpiceCard, path: Path, names: list[str], chain: _Chain) -> Iterator[SpiceCard]:
        if not 1 <= len(names) <= (2 if card.command == ".lib" else 1):
            raise card.error("expected the name of one file")
        section = names[1].lower() if names[1:] else None
        with blaming(str(card)):
            target = path.parent / Path(names[0]).expanduser()
            if not target.is_file():
                raise LssmorError(f"there is no file {target}")
        if (target.resolve(), section) in chain:
            raise card.error(f"{names[0]} includes itself")
        if len(chain) > _DEEPEST or len(self.files) > _MOST_FILES:
            raise card.error(f"includes are limited to {_MOST_FILES} files, and a depth of {_DEEPEST}")
        yield from self._read(target, section, chain)


def _joined(lines: list[str]) -> Iterator[tuple[int, str]]:
    """The logical lines and their numbers.

    A leading + or a trailing backslash joins two lines of the file.
    """
    start, goes_on = 0, False
    parts: list[str] = []
    for number, line in enumerate(lines, 1):
        line = (_COMMENT.sub("", line) if ";" in line or "$" in line or "//" in line else line).strip()
        if not line or line[0] == "*":
            continue
        if parts and line[0] == "+":
            line = line[1:]
        elif not goes_on:
            if parts:
                yield start, " ".join(parts)
            start, parts = number, []
        goes_on = line.endswith(("\\\\", " \\", "\t\\"))
        parts.append(line.rstrip("\\") or line if goes_on else line)
    if parts:
        yield start, " ".join(parts)
