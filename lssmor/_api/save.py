"""`save`: a whole model as .npz, .mat or a folder, or an export for another program."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._base import checks
from .._base.errors import LssmorError, warn
from .._base.paths import as_path, check_output_file, check_writable, replacing, write_together, writes_here
from .._base.ranks import as_communicator, fail_together
from .._files.exports.table import EXPORTS, given_options
from .._files.saved import metadata
from .._files.saved.record import as_saved
from .._files.saved.writers import WRITERS, holds_only_a_saved_model, write_folder
from .._model.system import check_system
from .._systems.fields import check_has_map
from .._systems.system import StructuredSystem


def save(
    system: StructuredSystem,
    path: str | os.PathLike[str],
    *,
    comm: Any = None,
    fields: bool = False,
    dt: float | None = None,
    precision: str | None = None,
    pade: int | None = None,
    first_scalar_point: int | None = None,
) -> None:
    """Save a model, or export it for another program. The suffix of the path chooses the format.

    ==================  ==========================================================================
    suffix              what is written
    ==================  ==========================================================================
    .npz, .mat, none    the whole model, which `load` reads again; with no suffix it is a folder
    .fmu                an FMU of FMI 2.0, for co-simulation and model exchange
    .c                  C99 that steps the model at a fixed rate, and its header
    .sp, .cir           a SPICE subcircuit, named after the file
    .pch                Nastran DMIG
    ==================  ==========================================================================

    A file is replaced only once its successor is complete, so a failure leaves nothing half written.

    Parameters
    ----------
    system : StructuredSystem
        The model. Of the exports, only an FMU keeps parameters; for the others, fix them with `at`.
    path : str or path-like
        Where to write. It is never a file that the model was read from.
    comm : mpi4py communicator, optional
        Under mpiexec one rank writes. With `comm` that is its first, and the call is collective.
    fields : bool
        For a whole model: keep its mesh, and the map from its unknowns to those of its full parts, so that
        `StructuredSystem.field` and `save_fields` work after `load`. The file then grows by the basis. After
        a distributed reduction all ranks must make the call.
    dt : float, optional
        The length of a step. It is required for .c, and is for that format only.
    precision : {"double", "single"}, optional
        For .c. The error that single precision adds is measured and written into the header.
    pade : int, optional
        For .fmu and .c: the degree of the Pade approximation that replaces each delay.
    first_scalar_point : int, optional
        For .pch: the number of the first of the scalar points that hold the inner unknowns.

    Raises
    ------
    LssmorError
        If the path cannot be written, an option is not for this format, or the format cannot hold the
        model. An FMU and C need a model that is real and proper.

    Warns
    -----
    LssmorWarning
        If an exported model is unstable or less accurate than its tolerance, if an FMU holds no binary
        because no compiler was found, or if a coefficient is a Python function, which cannot be stored.

    Examples
    --------
    >>> lag = lssmor.first_order(A=[[-2.0]], B=[[2.0]], C=[[1.0]])
    >>> lssmor.save(lag, "lag.npz")
    >>> lssmor.load("lag.npz").order
    1
    >>> lssmor.save(lag, "lag.c", dt=0.01)
    >>> "void lag_step(" in open("lag.h").read()
    True
    """
    options = {"dt": dt, "precision": precision, "pade": pade, "first_scalar_point": first_scalar_point}
    comm = as_communicator(comm)
    with fail_together(comm):
        check_system(system)
        if checks.flag("fields", fields):
            check_has_map(system)
    whole = as_saved(system, fields)
    with fail_together(comm):
        if system.layout.comm is not None:
            raise LssmorError("a distributed model cannot be saved; its reduced model can")
        if not (writes_here(as_path("path", path), system.rank) if comm is None else comm.rank == 0):
            return
        target = check_save_path(path, system.files)
        if odd := [name for name in system.matrices if not re.fullmatch(r"[A-Za-z]\w{0,30}", name, re.ASCII)]:
            raise LssmorError(
                f"the matrix name {odd[0]!r} cannot be saved: use letters, digits and underscores"
            )
        options = given_options(target, {**options, "fields": fields or None})
        if export := EXPORTS.get(target.suffix.lower()):
            write_together(export.contents(system, target, **options))
            return
        with replacing(target) as temporary:
            WRITERS.get(target.suffix.lower(), write_folder)(whole, temporary)
    if names := metadata.unsaveable_terms(system):
        warn(
            f"the coefficient of {', '.join(names)} is a Python callable, which cannot be stored: supply it "
            f"again with load(path, coefficients={{{names[0]!r}: f}}), or use lssmor.coefficients"
        )


def check_save_path(given: Any, inputs: Iterable[Path]) -> Path:
    path = as_path("path", given)
    if path.suffix.lower() in (*WRITERS, *EXPORTS):
        return check_output_file(path, inputs)
    if path.suffix and not path.is_dir() and not os.fspath(given).endswith(("/", os.sep)):
        raise LssmorError(
            f"{path}: save writes {', '.join([*WRITERS, *EXPORTS])}, or a folder (a name with no suffix, or "
            "ending in /)"
        )
    check_writable(path, inputs)
    if path.exists() and not (path.is_dir() and holds_only_a_saved_model(path)):
        raise LssmorError(
            f"{path} exists and holds more than a saved model, so it is left alone: choose another name"
        )
    return path
