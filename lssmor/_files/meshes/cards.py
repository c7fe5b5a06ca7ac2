"""The syntax of an Abaqus or CalculiX input deck: its lines, and the cards that they form."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..reading.source import Entry
from ..reading.stored import FormatError

_DEEPEST_INCLUDE = 20
INTEGER = re.compile(r"\+?[0-9]{1,15}")
# Fortran also reads an exponent that has a sign and no letter.
_REAL = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[ED]([-+]?[0-9]{1,3})|([-+][0-9]{1,3}))?")


@dataclass(frozen=True)
class Line:
    """A line of a deck, with its fields in capitals."""

    file: str
    number: int
    is_included: bool
    fields: list[str]

    @property
    def place(self) -> str:
        """Where it stands, for an error that already names the deck."""
        return f"{self.file}, line {self.number}" if self.is_included else f"line {self.number}"

    def field(self, index: int) -> str:
        """A field, which is empty if the line ends before it."""
        return self.fields[index] if index < len(self.fields) else ""

    def integer(self, text: str) -> int:
        if not INTEGER.fullmatch(text):
            raise FormatError(f"{self.place}: expected a whole number, but found {text[:30]!r}")
        return int(text)

    def real(self, text: str) -> float:
        """A number, which is 0 if the text is empty."""
        found = _REAL.fullmatch(text or "0")
        value = float(f"{found[1]}E{found[2] or found[3] or 0}") if found else np.nan
        if not np.isfinite(value):
            raise FormatError(f"{self.place}: expected a number, but found {text[:30]!r}")
        return value

    def reals(self, start: int, count: int) -> list[float]:
        return [self.real(self.field(k)) for k in range(start, start + count)]


@dataclass(frozen=True, eq=False)
class Card:
    """A keyword line with its lines of data. The keyword and the options have no blanks."""

    head: Line
    keyword: str
    options: dict[str, str]
    lines: list[Line]

    def __str__(self) -> str:
        return f"{' '.join(self.head.fields[0].split())[:40]} ({self.head.file}, line {self.head.number})"

    def required(self, option: str) -> str:
        if not self.options.get(option):
            raise FormatError(f"{self.head.place}: *{self.keyword} needs {option}=")
        return self.options[option]

    def line(self, index: int) -> Line:
        """A line of data, which is empty if the card ends before it."""
        head = self.head
        return (
            self.lines[index]
            if index < len(self.lines)
            else Line(head.file, head.number, head.is_included, [])
        )


def packed(text: str) -> str:
    """A name as the programs compare it: without blanks and quotes."""
    return "".join(text.split()).replace('"', "")


def read_cards(path: Path, files: list[Path]) -> list[Card]:
    """All cards of a deck. The files that it includes are appended to `files`."""
    cards: list[Card] = []
    for line in _lines(path, files):
        if line.fields[0].startswith("*"):
            keyword, *options = map(packed, line.fields)
            cards.append(Card(line, keyword[1:], dict(x.partition("=")[::2] for x in options), []))
        elif cards:
            cards[-1].lines.append(line)
    return cards


def _lines(path: Path, files: list[Path], depth: int = 0) -> Iterator[Line]:
    """The lines of a deck without comments, with included files read in place."""
    file = path.name
    for number, text in enumerate(Entry.at(path).text().split("\n"), 1):
        bare = "".join(text.split()).upper()
        if not bare.strip(",") or bare.startswith("**"):
            continue
        line = Line(file, number, depth > 0, [x.strip() for x in text.upper().rstrip(", \t\r").split(",")])
        if not bare.startswith("*INCLUDE"):
            yield line
        if bare.startswith(("*INCLUDE", "*NODE,", "*ELEMENT,")) and "INPUT=" in bare:
            if depth == _DEEPEST_INCLUDE:
                raise FormatError(f"{line.place}: the included files include each other")
            name = re.split(r"(?i)input\s*=", text)[-1].split(",")[0].strip().strip('"')
            # Abaqus and CalculiX both look for every included file from the job's folder.
            files.append((files[0].parent / name).resolve())
            yield from _lines(files[-1], files, depth + 1)
