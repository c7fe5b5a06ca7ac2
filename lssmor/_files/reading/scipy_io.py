"""What differs between the versions of scipy.io."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any


def asking_for_arrays(reader: Callable[..., Any]) -> dict[str, bool]:
    """The keyword that makes a reader return sparse arrays. SciPy 1.15 adds it, and 1.18 warns without it."""
    return {"spmatrix": False} if "spmatrix" in inspect.signature(reader).parameters else {}
