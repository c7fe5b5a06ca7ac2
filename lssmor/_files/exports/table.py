"""The formats that `save` writes for other programs, and the options of each."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import listing
from ..._base.errors import LssmorError, warn
from ..._model.system import check_damping_is_applied, check_fixed, check_ports
from ..._systems.system import StructuredSystem
from .c_export.fmu import check_fmu, fmu
from .c_export.plain_c import check_plain_c, plain_c
from .punch import punch
from .subcircuit import subcircuit


class Export(NamedTuple):
    """A format that `save` exports. Both functions take the system, the path and the options."""

    #: Returns the contents of each file that is to be written.
    contents: Callable[..., Mapping[Path, bytes]]
    #: Raises if a reduction of that system could not be exported. It is quick for a system of any size.
    check: Callable[..., None]
    options: tuple[str, ...] = ()


def given_options(path: str | Path | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are not None. Each must belong to the path's format."""
    given = {name: value for name, value in options.items() if value is not None}
    if given.get("fields") and (path is None or Path(path).suffix.lower() in EXPORTS):
        raise LssmorError(
            "fields (--fields) is only for an output that is a whole model: .npz, .mat or a folder"
        )
    for name in given.keys() - {"fields"}:
        suffixes = [suffix for suffix, export in EXPORTS.items() if name in export.options]
        if path is None or Path(path).suffix.lower() not in suffixes:
            flag = "--" + name.replace("_", "-")
            raise LssmorError(f"{name} ({flag}) is only for an output that ends in {' or '.join(suffixes)}")
    return given


def check_export(system: StructuredSystem, path: str, options: Mapping[str, Any]) -> None:
    """Raise before a reduction if its result could not be exported under that name."""
    if export := EXPORTS.get(Path(path).suffix.lower()):
        export.check(system, Path(path).expanduser(), **given_options(path, options))


def _spice(system: StructuredSystem, path: Path) -> dict[Path, bytes]:
    if system.validity.is_reduced and system.labels is not None and system.D.size:
        interface = [label for label in system.labels if label and label not in (system.input_names or ())]
        if interface:
            warn(
                f"the subcircuit has no pin for the {listing('label', interface)} of the "
                "interface: to get those too, save assemble([part], inputs=interface, outputs=interface)"
            )
    return {
        path: subcircuit(check_damping_is_applied(check_ports(check_fixed(system))), path.stem).encode(
            "ascii"
        )
    }


def _check_spice(system: StructuredSystem, path: Path) -> None:
    _try_structure(_spice, system, path)
    if not system.is_real:
        raise LssmorError("SPICE takes real models only, and this one is complex")


def _nastran(system: StructuredSystem, path: Path, **options: Any) -> dict[Path, bytes]:
    if ratio := system.meaning.modal_damping:
        warn(f"DMIG cards hold no modal damping: give Nastran the ratio of {ratio:g} by SDAMPING and TABDMP1")
    return {path: punch(check_fixed(system), **options).encode("ascii")}


def _check_nastran(system: StructuredSystem, path: Path, **options: Any) -> None:
    _try_structure(_nastran, system, path, **options)


def _try_structure(
    contents: Callable[..., Any], system: StructuredSystem, path: Path, **options: Any
) -> None:
    """Export a model of the same structure that has one unknown."""
    outline = check_fixed(system).outline()
    ones = ([np.ones(term.matrix.shape) for term in terms] for terms in outline.groups)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        contents(outline.with_matrices(*ones), path, **options)


EXPORTS = {
    ".fmu": Export(fmu, check_fmu, ("pade",)),
    ".c": Export(plain_c, check_plain_c, ("dt", "precision", "pade")),
    ".sp": Export(_spice, _check_spice),
    ".cir": Export(_spice, _check_spice),
    ".pch": Export(_nastran, _check_nastran, ("first_scalar_point",)),
}
