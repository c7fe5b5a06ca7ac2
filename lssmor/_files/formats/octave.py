"""Octave's text format. The fields of structs get dotted names."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..reading.source import Source
from ..reading.stored import FormatError, Stored, check_size, from_entries, unreadable
from ..reading.text import indices, read_table

_VARIABLE = re.compile(r"^[#%] name: *(.*?) *\n\s*[#%] type: *(?:global )?(.*?) *$", re.MULTILINE)
_KEY = re.compile(r"\s*[#%] (\w+): *(.*?) *(?:\n|$)")
_NUMERIC = re.compile(r"(float |u?int\d+ )?(sparse )?(complex |bool )?(diagonal )?(matrix|scalar)|bool")


def recognises(source: Source) -> bool:
    return bool(_VARIABLE.search(source.start, 0, 2000))


def read(source: Source) -> dict[str, Stored]:
    contents, text, line, place = {}, source.text, 1, 0
    #: The open structs and cells: each one's name, the members still to come, and whether those are skipped.
    parents: list[list[Any]] = []
    for match, end in _spans(text):
        line, place = line + text.count("\n", place, match.end()), match.end()
        variable = _Variable(text[place:end], line)
        name, kind = ".".join([*(parent[0] for parent in parents), match[1]]), match[2]
        hidden = any(parent[2] for parent in parents)
        if parents:
            parents[-1][1] -= 1
        if kind in ("scalar struct", "struct", "cell", "class"):
            count = math.prod(variable.shape) if kind == "cell" else variable.number("length")
            parents.append([match[1], count, kind != "scalar struct"])
        if not hidden and kind != "scalar struct":
            contents[name] = variable.stored(kind)
        while parents and parents[-1][1] <= 0:
            parents.pop()
    return contents


def _spans(text: str) -> Iterator[tuple[re.Match[str], int]]:
    found = list(_VARIABLE.finditer(text))
    return zip(found, [*(match.start() for match in found[1:]), len(text)], strict=True)


class _Variable:
    def __init__(self, text: str, line: int) -> None:
        self._keys, place = {}, 0
        while found := _KEY.match(text, place):
            self._keys[found[1]], place = found[2], found.end()
            if found[1] == "ndims":
                sizes = re.compile(r"\s*([\d ]*)").match(text, place)
                assert sizes
                self._keys["sizes"], place = sizes[1], sizes.end()
        self._line, self._body = line + text.count("\n", 0, place), text[place:]

    def number(self, key: str) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", self._keys.get(key, "")):
            raise FormatError(f"before line {self._line}: '# {key}:' and a count are missing")
        return int(self._keys[key])

    @property
    def shape(self) -> tuple[int, ...]:
        if "sizes" in self._keys:
            return tuple(int(size[:30]) for size in self._keys["sizes"].split())
        return self.number("rows"), self.number("columns")

    def stored(self, kind: str) -> Stored:
        if kind.endswith("string"):
            return Stored(self._body.strip())
        if not (parts := _NUMERIC.fullmatch(kind)):
            return unreadable(f"an Octave {kind}")
        shape = self.shape if kind.endswith("matrix") else (1, 1)
        check_size(f"line {self._line}", shape)
        if len(shape) != 2 or re.search(r"NaN|NA|Inf", self._body):
            return unreadable(f"an array of {len(shape)} dimensions" if len(shape) != 2 else "not finite")
        table = read_table(re.sub(r"\(([^(),\n]*),([^(),\n]*)\)", r"\1 \2", self._body), self._line)
        width, values = 2 if parts[3] == "complex " else 1, np.ascontiguousarray(table.values.real)
        count = self.number("nnz") if parts[2] else min(shape) if parts[4] else math.prod(shape)
        if values.size != count * (width + 2 if parts[2] else width) or (parts[2] and len(values) != count):
            raise FormatError(
                f"line {self._line}: {count} entries are promised, and do not follow; is it cut short?"
            )
        if not count:
            return Stored(sp.csr_array(shape) if parts[2] else np.zeros(shape))
        numbers = (
            (values[:, 2:] if parts[2] else values).copy().ravel().view(complex if width == 2 else float)
        )
        if parts[2] or parts[4]:
            rows, columns = (
                indices(table, k, shape[k], "index") if parts[2] else np.arange(count) for k in (0, 1)
            )
            return Stored(from_entries(rows, columns, numbers, (shape[0], shape[1])))
        return Stored(numbers.reshape(shape, order="F" if "sizes" in self._keys else "C").copy())
