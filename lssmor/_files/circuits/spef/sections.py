"""A SPEF file as a stream of its sections, in pieces, so that memory does not grow with the file."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

from ...reading.archives import unpacker
from ...reading.source import blaming
from ...reading.stored import FormatError
from ...reading.text import wide_encoding

NET_SECTIONS = ("D_NET", "D_PNET", "R_NET", "R_PNET")
_OTHER_SECTIONS = (
    "NAME_MAP",
    "POWER_NETS",
    "GROUND_NETS",
    "PORTS",
    "PHYSICAL_PORTS",
    "DEFINE",
    "PDEFINE",
    "VARIATION_PARAMETERS",
)
_SECTION = re.compile(rf"\*({'|'.join(NET_SECTIONS + _OTHER_SECTIONS)})\b")
# Strings and escaped characters are matched too, since a comment cannot begin inside them.
_COMMENT = re.compile(r'"[^"\n]*"|\\.|(//[^\n]*)|(?<!\S)(/\*.*?(\*/|\Z))', re.DOTALL)
_NAME = re.compile(r".*\.spef(\.(gz|bz2|xz))?", re.IGNORECASE)
#: Characters read at once: enough to keep Python's share of the time small.
_PIECE = 2**20
_LONGEST_LINE = 2**26


class Piece(NamedTuple):
    """A piece of one section's text, without comments. `first` marks the piece that begins the section."""

    section: str
    first: bool
    line: int
    text: str


def is_spef(path: Path) -> bool:
    """Whether a file is named like SPEF, or begins like it."""
    if _NAME.fullmatch(path.name):
        return True
    with blaming(path), open(path, "rb") as file:
        head = file.read(2**12)
    return bool(re.search(rb'(?m)^(\xef\xbb\xbf)?\s*\*SPEF\s+"', head))


def pieces(path: Path) -> Iterator[Piece]:
    """The pieces of the whole file, in order. The header is the section "", and no text holds its keyword."""
    section, first, line = "", True, 1
    with _opened(path) as file:
        for text in _without_comments(_whole_lines(file)):
            for k, part in enumerate(_SECTION.split(text)):
                if k % 2:
                    section, first = part, True
                    continue
                yield Piece(section, first, line, part)
                first, line = False, line + part.count("\n")


@contextmanager
def _opened(path: Path) -> Iterator[TextIO]:
    with ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))
        if opener := unpacker(file.peek(8)):
            file = stack.enter_context(opener(file))
        encoding = wide_encoding(file.peek(200)[:200]) or "utf-8-sig"
        yield stack.enter_context(io.TextIOWrapper(file, encoding, errors="replace"))


def _whole_lines(file: TextIO) -> Iterator[str]:
    while text := file.read(_PIECE):
        rest = file.readline(_LONGEST_LINE)
        if len(rest) == _LONGEST_LINE:
            raise FormatError(f"a line is longer than {_LONGEST_LINE:,} characters, which is the limit")
        yield (text + rest).rstrip("\x1a")


def _without_comments(texts: Iterator[str]) -> Iterator[str]:
    """The texts with their comments blanked. Line breaks stay, so that lines keep their numbers."""
    is_open = False

    def blanked(found: re.Match[str]) -> str:
        nonlocal is_open
        is_open = bool(found[2]) and not found[3]
        return " " + "\n" * found[0].count("\n") if found[1] or found[2] else found[0]

    for text in texts:
        text = "/* " + text if is_open else text
        yield _COMMENT.sub(blanked, text) if "//" in text or "/*" in text else text
    if is_open:
        raise FormatError("a comment that begins with /* has no end")
