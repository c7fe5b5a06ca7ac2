"""The table that a notebook shows for a system."""

from __future__ import annotations

import html
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._model.coefficients import Delay, Named, Pole, Power
from .._model.system import SystemData, Term

#: Longer lists of names or terms are cut short, so that the table fits on a screen.
_MOST_LISTED = 12


def table_html(rows: Iterable[tuple[str, str]]) -> str:
    """An HTML table of headings and their values, both of which are escaped."""
    cell = 'style="text-align:left"'
    body = "".join(
        f"<tr><th {cell}>{html.escape(heading)}</th><td {cell}>{html.escape(text)}</td></tr>"
        for heading, text in rows
    )
    return f"<table>{body}</table>"


def system_html(system: SystemData) -> str:
    """An HTML table of a system's structure, sizes, terms and parameters, and of a reduced one's error."""
    info = system.info
    rows = [
        ("structure", system.structure),
        ("order", f"{system.order:,}"),
        ("inputs", _counted(system.n_inputs, info.get("inputs"))),
        ("outputs", _counted(system.n_outputs, info.get("outputs"))),
        ("K(s)", _listed([_term(term) for term in system.square_terms], " + ").replace("+ -", "- ")),
        (
            "matrices",
            _listed([f"{term.name}: {_storage(term.matrix)}" for term in system.square_terms], "; "),
        ),
    ]
    if system.ranges:
        ranges = [f"{name} from {low:g} to {high:g}" for name, (low, high) in system.ranges.items()]
        rows.append(("parameters", _listed(ranges)))
    if labels := [label for label in system.labels or () if label]:
        rows.append(("labels", _counted(len(labels), labels)))
    if "full_order" in info:
        rows.append(("reduced from", f"order {info['full_order']:,}"))
    if "band" in info:
        rows.append(("band", "{:g} to {:g} rad/s".format(*info["band"])))
    if info.get("error_estimate") is not None:
        rows.append(("error estimate", f"{info['error_estimate']:.2e}"))
    if "converged" in info:
        rows.append(("converged", "yes" if info["converged"] else "NO"))
    return table_html(rows)


def _listed(items: list[str], separator: str = ", ") -> str:
    return separator.join([*items[:_MOST_LISTED], "..."] if len(items) > _MOST_LISTED else items)


def _counted(count: int, names: Any) -> str:
    return f"{count:,} ({_listed([str(name) for name in names])})" if names else f"{count:,}"


def _storage(matrix: Any) -> str:
    if sp.issparse(matrix):
        return f"sparse, {matrix.nnz:,} entries"
    return "dense" if isinstance(matrix, np.ndarray) else "distributed"


def _term(term: Term) -> str:
    """A term as text, such as "s^2 M" or "-exp(-3 s) A_tau"."""
    f = term.coefficient
    if not isinstance(f, Named):
        return f"{getattr(f, '__name__', 'f').replace('<lambda>', 'f')}(s) {term.name}"
    product = " ".join(filter(None, [*map(_function, f.parts), term.name]))
    if isinstance(f.scale, float) and abs(f.scale) == 1:
        return product if f.scale > 0 else f"-{product}"
    return f"{_number(f.scale)} {product}"


def _function(f: Named) -> str:
    if isinstance(f, Power):
        exponent = _number(f.exponent)
        return {"0": "", "1": "s"}.get(exponent, f"s^{exponent}")
    if isinstance(f, Delay):
        return f"exp(-{_number(f.tau)} s)"
    if isinstance(f, Pole):
        return f"1/(s + {_number(f.gamma)})"
    return f"{type(f).__name__}(s)"


def _number(value: Any) -> str:
    """A number as text. A complex one, or an expression in parameters, is put in brackets."""
    if isinstance(value, float):
        return f"{value:g}"
    return f"({value:g})" if isinstance(value, complex) else f"({value!r})"
