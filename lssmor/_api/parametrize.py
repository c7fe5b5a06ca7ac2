"""`parametrize`: a system with parameters from a script that builds the matrices."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np

from .._applications.geometry.builds import Builds, BuildStep
from .._applications.geometry.interpolation import Interpolation, fewest_builds
from .._applications.geometry.sensitivity import SoftestMode
from .._base import checks
from .._base.errors import LssmorError, warn
from .._base.ranks import launcher_rank
from .._model.parameters.expressions import Parameter
from .._model.parameters.ranges import Range, in_words
from .._systems.system import StructuredSystem
from .kept_builds import BuildFolder

# The seconds before the first progress line, so that a short run prints none unless asked to.
_QUIET_SECONDS = 1.0


def parametrize(
    build: Callable[..., StructuredSystem],
    ranges: Mapping[str, tuple[float, float]],
    *,
    tol: float = 1e-4,
    folder: str | os.PathLike[str] | None = None,
    max_builds: int = 500,
    progress: bool | Callable[..., None] | None = None,
    **unknown: Any,
) -> StructuredSystem:
    """Turn a script that builds a model for given dimensions into a system with those as parameters.

    It calls `build` at values of its own choice, never twice at the same, and interpolates the matrices. A
    matrix that is exactly a short sum of powers of the parameters is recognised after a few builds.
    `reduce` adds builds until its own tolerance holds against fresh ones, and `verify` builds afresh. The
    reduced model has no need of `build`.

    Parameters
    ----------
    build : callable
        Takes each parameter as a keyword, and returns a system without parameters. The unknowns, the ports
        and the structure must be the same at all values, and the entries of the matrices, those of B, C and
        D included, must change smoothly. That holds if the script moves the nodes of one mesh.
    ranges : dict
        The pair (low, high) for the name of each parameter.
    tol : float, optional
        The relative error of the returned system in the entries of its matrices, and in the stiffness of its
        softest mode unless it is a free body. It matters where you solve with that system itself.
    folder : path, optional
        Keeps each build as a file there, and takes those that it finds, so that a run that was cut off goes
        on. Empty the folder when you change the script.
    max_builds : int, optional
        The most builds that the interpolation may use, here and in `reduce` together.
    progress : bool or callable, optional
        None prints a line for each build of a long run on a terminal, and True and False force that. A
        function gets an object with the `number` of the next build, its `values` and the `error` so far.

    Returns
    -------
    StructuredSystem
        It has the structure and the labels of the builds. ``info["builds"]`` counts them.

    Raises
    ------
    LssmorError
        If a build raises, if it differs from the first in size, labels or structure, or if the matrices do
        not depend smoothly on the parameters. The message names the values.

    Warns
    -----
    LssmorWarning
        If `tol` is not reached, or if nothing depends on one of the parameters.

    Examples
    --------
    A mass at the tip of a cantilever has a stiffness that falls with the cube of the length.

    >>> def build(length):
    ...     return lssmor.second_order(M=[[1.0]], K=[[3 / length**3]], B=[1.0], C=[1.0])
    >>> system = lssmor.parametrize(build, {"length": (0.5, 2)})
    >>> print(system.info["builds"], system.at(length=1.5).transfer_function(0).real.round(6))
    3 [[[1.125]]]
    """
    checks.no_unknown_options("parametrize", unknown)
    if not callable(build):
        raise LssmorError(f"build must be a function that returns a system, got {type(build).__name__}")
    parameters = _checked_ranges(ranges)
    tol = checks.real_number("tol", tol, minimum=0, strict=True)
    max_builds = checks.count("max_builds", max_builds, minimum=fewest_builds(len(parameters)))
    report = _reporter(progress)
    builds = Builds(build, None if folder is None else BuildFolder(folder), report)
    interpolation = Interpolation(builds, parameters, max_builds)
    found = interpolation.refined(tol, [SoftestMode(system) for _, system in interpolation.checks])
    if found.shortfall:
        warn(f"the interpolation's error of about {found.error:.1e} is above tol: {found.shortfall}")
    for parameter in interpolation.idle_parameters:
        warn(f"no matrix of the builds depends on the parameter {parameter.name!r}")
    return cast(StructuredSystem, interpolation.attached_to(found.system))


def _checked_ranges(ranges: Any) -> list[Range]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise LssmorError(f"ranges must be a dict such as {{'length': (0.7, 1.3)}}, got {ranges!r}")
    for name, ends in ranges.items():
        if not isinstance(ends, list | tuple | np.ndarray) or np.shape(np.array(ends, dtype=object)) != (2,):
            raise LssmorError(f"the range of {name!r} must be a pair (low, high), got {ends!r}")
    return [Parameter(name, *ends).range for name, ends in ranges.items()]


def _reporter(progress: Any) -> Callable[[BuildStep], None] | None:
    if callable(progress):
        return progress
    if progress is not None and not isinstance(progress, bool):
        raise LssmorError(f"progress must be None, True, False or a function, got {progress!r}")
    is_wanted = bool(sys.stderr and sys.stderr.isatty()) if progress is None else progress
    if not is_wanted or launcher_rank():
        return None
    quiet_until = time.perf_counter() + (_QUIET_SECONDS if progress is None else 0.0)

    def show(step: BuildStep) -> None:
        if time.perf_counter() >= quiet_until:
            error = f", error so far about {step.error:.0e}" if np.isfinite(step.error) else ""
            print(f"build {step.number} at {in_words(step.values)}{error}", file=sys.stderr, flush=True)

    return show
