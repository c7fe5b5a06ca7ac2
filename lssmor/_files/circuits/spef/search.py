"""Finding nets in a SPEF file, and their names in its name map."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from ...reading.source import blaming
from ...reading.stored import FormatError, check_size
from .grammar import Header, Net, Pin, net_heading, parse_net
from .sections import NET_SECTIONS, Piece, pieces

_MAP_ENTRY = re.compile(r"(\*\d+)\s+(\S+)")
_INDEX = re.compile(r"(?<!\\)\*\d+")
_PIN = re.compile(r"\*[PI]\s|\*DRIVER\s|\*RC\s")
#: A net's model takes about this many bytes for each character of its text.
_BYTES_A_CHARACTER = 50
_NAMES_FOR_HINTS = 2000


def unescaped(name: str) -> str:
    r"""A name as its designer wrote it: a\[0\] is a[0]."""
    return re.sub(r"\\(.)", r"\1", name) if "\\" in name else name


def read_header(path: Path) -> Header:
    """The header, which is all that stands before the first section."""
    text = ""
    for piece in itertools.takewhile(lambda piece: not piece.section, pieces(path)):
        check_size("the header", (), _BYTES_A_CHARACTER * len(text))
        text += piece.text
    return Header(text)


def _name_map(path: Path) -> Iterator[tuple[str, str]]:
    for piece in itertools.takewhile(lambda piece: piece.section not in NET_SECTIONS, pieces(path)):
        if piece.section == "NAME_MAP":
            yield from _MAP_ENTRY.findall(piece.text)


def _written_nets(path: Path) -> Iterator[tuple[str, Piece]]:
    """Each piece of each net, with the net's name as it is written."""
    name = ""
    for piece in pieces(path):
        if piece.section in NET_SECTIONS:
            if piece.first:
                name = "".join(piece.text[:4096].split(None, 1)[:1])
            yield name, piece


def list_nets(path: Path) -> list[dict[str, Any]]:
    """The "name", the number of "pins" and the total "capacitance", in farads, of every net."""
    nets: list[dict[str, Any]] = []
    with blaming(path):
        header, names = read_header(path), dict(_name_map(path))
        for name, piece in _written_nets(path):
            if piece.first:
                _, total = net_heading(piece.text, piece.line, header)
                nets.append({"name": unescaped(names.get(name, name)), "pins": 0, "capacitance": total})
            nets[-1]["pins"] += len(_PIN.findall(piece.text))
    return nets


def first_names(path: Path, count: int) -> list[str]:
    """The names of the first nets, with their escapes."""
    written = list(itertools.islice((name for name, piece in _written_nets(path) if piece.first), count))
    names = _names_of(path, set(written))
    return [names.get(name, name) for name in written]


def _names_of(path: Path, indices: Collection[str]) -> dict[str, str]:
    return {index: name for index, name in _name_map(path) if index in indices}


def read_nets(path: Path, wanted: Sequence[str], header: Header) -> list[Net]:
    """Read the wanted nets, with the name map applied. The file is read only as far as the last of them."""
    spellings = _spellings(path, wanted)
    found: dict[str, Net] = {}
    texts: list[Piece] = []
    for written, piece in _written_nets(path):
        if (name := spellings.get(written) or spellings.get(unescaped(written))) is None or name in found:
            if len(found) == len(wanted):
                break
            if texts:
                raise FormatError(f"line {texts[0].line}: the net has no *END")
            continue
        if piece.section.startswith("R"):
            raise FormatError(
                f"line {piece.line}: {name!r} is a *{piece.section}, which is reduced already and holds "
                "no wires; have the extractor write a *D_NET"
            )
        texts.append(piece)
        check_size(f"the net {name!r}", (), _BYTES_A_CHARACTER * sum(len(part.text) for part in texts))
        if "*END" in piece.text:
            found[name] = parse_net("".join(part.text for part in texts), texts[0].line, header)
            texts = []
    if texts:
        raise FormatError(f"line {texts[0].line}: the net has no *END; the file is cut short")
    for name in wanted:
        if name not in found:
            known = [unescaped(other) for other in first_names(path, _NAMES_FOR_HINTS)]
            hint = "".join(f" (is it {other!r}?)" for other in difflib.get_close_matches(name, known, 1))
            raise FormatError(f"there is no net {name!r}{hint}; `lssmor info` on the file lists the nets")
    return _with_names(path, [found[name] for name in wanted])


def _spellings(path: Path, wanted: Sequence[str]) -> dict[str, str]:
    """A map from each spelling that a *D_NET line may use for a wanted net to that net's name."""
    spellings = {name: name for name in wanted}
    exact, loose = {}, {}
    for index, name in _name_map(path):
        if name in spellings:
            exact[name] = index
        elif "\\" in name and unescaped(name) in spellings:
            loose[unescaped(name)] = index
    # The bit a[0] of a bus and the scalar a\[0\] are different nets, so the exact spelling wins.
    spellings |= {index: name for name, index in (loose | exact).items()}
    return spellings


def _with_names(path: Path, nets: list[Net]) -> list[Net]:
    parasitics = [entries for net in nets for entries in net.parasitics.values()]
    written = {net.name for net in nets} | {pin.name for net in nets for pin in net.pins}
    written |= {node for entries in parasitics for entry in entries for node in entry.nodes}
    indices = {index for name in written for index in _INDEX.findall(name)}
    names = _names_of(path, indices)
    if missing := indices - set(names):
        raise FormatError(f"the name map has no entry {min(missing)}")
    full = {name: _INDEX.sub(lambda index: names[index[0]], name) for name in written}
    for net in nets:
        net.name, net.pins = full[net.name], [Pin(full[pin.name], pin.drives) for pin in net.pins]
    for entries in parasitics:
        entries[:] = [entry._replace(nodes=tuple(full[node] for node in entry.nodes)) for entry in entries]
    return nets
