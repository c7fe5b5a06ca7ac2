"""The forms in which results are printed: aligned rows, JSON and CSV."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import printable

#: Where a spreadsheet would find a formula: at the start of a cell, which in some countries follows a ";".
_FORMULA_START = re.compile(r"""(^|;)(?=[ "]*[=+\-@])""")


def as_rows(rows: list[tuple[str, Any]]) -> str:
    return "\n".join(printable(f"{name:<15} {value}") for name, value in rows)


def as_json(summary: dict[str, Any]) -> str:
    finite = {
        key: None if isinstance(value, float) and not np.isfinite(value) else value
        for key, value in summary.items()
    }
    return json.dumps(finite, indent=1, default=repr)


def as_csv(header: Sequence[str], table: np.ndarray) -> str:
    """A real table under its header, with every digit.

    A heading that holds a comma is quoted. One that would be a formula gets an apostrophe, and so stays text.
    """
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(_FORMULA_START.sub(r"\1'", printable(x)) for x in header)
    return "\n".join([line.getvalue(), *(",".join(map(repr, row)) for row in table.tolist())])
