"""A model as a C file and its header, which step it at a fixed rate."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...._base import checks
from ...._base.errors import LssmorError, warn
from ...._base.paths import check_output_file
from ...._systems.system import StructuredSystem
from .c_text import array_entries, comment_lines, filled, identifier, source_file
from .discrete import Discrete, discretised, in_single_precision, single_precision_error
from .facts import in_sentences
from .names import port_names
from .realisation import BlockModel, block_model, check_exportable

PRECISIONS = ("double", "single")
#: Single precision warns above the model's tolerance, or above this where the model has none.
_DEFAULT_SINGLE_TOL = 1e-4
_SIGNATURE = b"/* Written by lssmor "


def check_plain_c(
    system: StructuredSystem, path: Path, dt: Any = None, precision: Any = "double", pade: Any = None
) -> None:
    """The checks that need no matrices."""
    check_exportable(system, pade)
    if dt is None:
        raise LssmorError("C steps at a fixed rate: give the step, as in save(..., dt=1e-3) or --dt 1e-3")
    checks.real_number("dt", dt, minimum=0, strict=True)
    checks.choice("precision", precision, PRECISIONS)
    if names := list(system.ranges):
        raise LssmorError(
            f"C holds fixed matrices, but the parameter {names[0]!r} has no value: give one with "
            f"system.at({names[0]}=...) or lssmor convert --at, or save an .fmu, which keeps its parameters"
        )
    if not path.stem.isprintable() or re.search(r"""["'\\]|\?\?""", path.stem):
        raise LssmorError(f"C cannot include a header named {path.stem!r}: leave out quotes and backslashes")
    header = check_output_file(path.with_suffix(".h"), system.files)
    if header.exists() and _SIGNATURE not in header.read_bytes():
        raise LssmorError(
            f"{header} exists and was not written by lssmor, so it is left alone: choose another name"
        )


def plain_c(
    system: StructuredSystem, path: Path, dt: Any = None, precision: Any = "double", pade: Any = None
) -> dict[Path, bytes]:
    """The contents of the source and of its header."""
    check_plain_c(system, path, dt, precision, pade)
    dt = checks.real_number("dt", dt)
    model = block_model(system, pade)
    exact = discretised(model, dt)
    step = in_single_precision(exact) if precision == "single" else exact
    if not all(np.isfinite(X).all() for X in step):
        raise LssmorError(
            f"a step of {dt:g} overflows in {precision} precision: take a shorter one, or other units"
        )
    description = [*in_sentences(system.order, model.facts), f"One step is {dt!r} units of time."]
    if precision == "single":
        description.append(f"Single precision {_cost_of_rounding(model, exact, step, dt)}.")
    for letter, names in zip("uy", port_names(system), strict=True):
        description += ["", *(f"{letter}[{k}]: {name}" for k, name in enumerate(names))]
    name, header, sizes = identifier(path.stem), path.with_suffix(".h"), model.block_sizes
    clusters = [size for size in sizes if size > 2]
    declarations = filled(
        _template("part.h", name),
        DESCRIPTION=comment_lines(description),
        INPUTS=system.n_inputs,
        OUTPUTS=system.n_outputs,
        STATES=sum(sizes),
        DT=repr(dt),
        REAL="float" if precision == "single" else "double",
    )
    source = filled(
        _template("part.c", name),
        HEADER=header.name,
        SINGLES=sizes.count(1),
        PAIRS=sizes.count(2),
        CLUSTERS=len(clusters),
        LARGEST_BLOCK=max(sizes),
        CLUSTER_SIZES=array_entries([*clusters, 0]),
        F=array_entries(np.concatenate([step.F[block, block].ravel() for block in model.blocks])),
        G=array_entries(step.G),
        C=array_entries(step.C),
        D=array_entries(step.D),
    )
    return {header: declarations.encode(), path: source.encode()}


def _template(file: str, name: str) -> str:
    """A C template, with the model's name in place of "part"."""
    text = source_file("plain_sources", file)
    return re.sub(r"\b(part|PART)(?=_)", lambda match: name.upper() if match[1].isupper() else name, text)


def _cost_of_rounding(model: BlockModel, exact: Discrete, rounded: Discrete, dt: float) -> str:
    """What single precision does, in words. It warns if that is more than the tolerance."""
    A = model.matrices.A
    poles = np.concatenate([np.linalg.eigvals(A[block, block]) for block in model.blocks])
    with np.errstate(all="ignore"):
        error, steps = single_precision_error(exact, rounded, poles * dt)
    cost = f"adds an error of {error:.1e} of the peak to the step responses"
    if steps:
        cost += f" in their first {steps} steps, after which they have not settled"
    tol = model.facts.get("tol")
    if not error <= (tol or _DEFAULT_SINGLE_TOL):
        comparison = f"; that is above the model's tolerance {tol:g}" if tol else ""
        warn(f"single precision {cost}{comparison}")
    return cost
