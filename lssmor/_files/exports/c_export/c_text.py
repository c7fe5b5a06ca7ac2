"""Names, numbers and expressions as C, and the filling of the templates."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from typing import Any

import numpy as np

from ...._base.version import __version__
from ...._model.parameters.expressions import Expression

_LINE_WIDTH = 110


def source_file(folder: str, name: str) -> str:
    """One of the C files that lie beside this module."""
    return (resources.files(__package__) / folder / name).read_text(encoding="ascii")


def filled(template: str, **fields: Any) -> str:
    """The template with each @NAME@ replaced, in one pass so that a user's text is never searched."""
    fields["VERSION"] = __version__
    return re.sub(r"@([A-Z_]+)@", lambda match: str(fields[match[1]]), template)


def identifier(stem: str) -> str:
    """A C name that resembles the name of a file."""
    name = re.sub(r"[^A-Za-z0-9_]", "_", stem)
    return name if name[:1].isalpha() else f"model_{name}"


def comment_lines(lines: Iterable[str]) -> str:
    """Lines for the inside of a block comment, which nothing in them can end or continue."""

    def inert(line: str) -> str:
        text = "".join(c if " " <= c <= "~" else c.encode("unicode_escape").decode() for c in line)
        # These pairs end or open a comment, or start a trigraph.
        text = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", text).rstrip()
        return f"{text}." if text.endswith("\\") else text

    return "\n".join(f" * {inert(line)}".rstrip() for line in lines)


def string_literal(text: str) -> str:
    """A C string in UTF-8, with an octal escape for all but letters, digits and underscores."""
    return '"' + re.sub(rb"\W", lambda match: b"\\%03o" % ord(match[0]), text.encode()).decode() + '"'


def array_entries(values: Any, indent: int = 4) -> str:
    """The initialiser of an array, without its braces. Each number has the digits that give it exactly."""
    values = np.ravel(values)
    if values.dtype == np.float32:
        words = [np.format_float_scientific(x, trim="0") + "f" for x in values]
    else:
        words = [repr(x) for x in values.tolist()]
    count = max(1, (_LINE_WIDTH - indent) // (max(map(len, words)) + 2))
    return ",\n".join(" " * indent + ", ".join(words[k : k + count]) for k in range(0, len(words), count))


def assignment(target: str, value: float | Expression, names: Mapping[str, str]) -> str:
    """The statement that evaluates `value`, where `names` has the C for each parameter."""
    text = value.fold(_CAlgebra(names)) if isinstance(value, Expression) else repr(float(value))
    return textwrap.fill(
        f"{target} = {text};",
        _LINE_WIDTH,
        initial_indent=" " * 4,
        subsequent_indent=" " * 8,
        break_long_words=False,
        break_on_hyphens=False,
    )


class _CAlgebra:
    """The `Algebra` whose values are C expressions of type double."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self._names = names

    def number(self, value: complex) -> str:
        number = float(value.real)
        return f"({number!r})" if number < 0 else repr(number)

    def parameter(self, name: str) -> str:
        return self._names[name]

    def add(self, parts: Sequence[str]) -> str:
        return parts[0] if len(parts) == 1 else f"({' + '.join(parts)})"

    def multiply(self, parts: Sequence[str]) -> str:
        return " * ".join(parts)

    def power(self, base: str, exponent: str) -> str:
        return f"pow({base}, {exponent})"

    def log(self, x: str) -> str:
        return f"log({x})"

    def chebyshev(self, degree: int, x: str) -> str:
        return f"chebyshev({degree}, {x})"
