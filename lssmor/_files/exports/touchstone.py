"""Touchstone, version 1: the scattering parameters of a response that is an impedance."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError
from ..._base.version import __version__


def is_touchstone(path: Path, shape: tuple[int, ...]) -> bool:
    """Whether the name is that of a Touchstone file. It raises if that gives a wrong number of ports."""
    found = re.fullmatch(r"\.s(\d+)p", path.suffix, re.IGNORECASE)
    if found and shape[0] != shape[1]:
        raise LssmorError(f"Touchstone needs an output for each input, but H is {shape[0]} x {shape[1]}")
    if found and int(found[1]) != shape[0]:
        raise LssmorError(f"{path}: the model has {shape[0]} ports, so the name must end in .s{shape[0]}p")
    return bool(found)


def touchstone(hertz: np.ndarray, Z: np.ndarray, reference: float, names: Sequence[str]) -> str:
    reference = checks.real_number("the reference impedance", reference, minimum=0, strict=True)
    if hertz.min() < 0:
        raise LssmorError("Touchstone takes no negative frequencies")
    unit = reference * np.eye(Z.shape[1])
    try:
        S = np.linalg.solve(Z + unit, Z - unit)
    except np.linalg.LinAlgError:
        raise LssmorError(
            f"the model has no scattering parameters for {reference:g} ohms: take another"
        ) from None
    lines = [
        f"! lssmor {__version__}",
        *(f"! Port[{k}] = {ascii(str(x))[1:-1]}" for k, x in enumerate(names, 1)),
    ]
    lines.append(f"# Hz S RI R {reference!r}")
    for frequency, X in zip(hertz.tolist(), S, strict=True):
        # Two ports go by columns, on one line. More go by rows, with four entries to a line.
        rows = [X.T.ravel()] if len(X) == 2 else [row[k : k + 4] for row in X for k in range(0, len(X), 4)]
        texts = [" ".join(f"{z.real!r} {z.imag!r}" for z in row.tolist()) for row in rows]
        lines += [f"{frequency!r} {texts[0]}", *(f" {text}" for text in texts[1:])]
    return "\n".join(lines)
