"""The flags that say where a model is saved, and the options of the formats."""

from __future__ import annotations

import argparse
from typing import Any

from .._files.exports.c_export.plain_c import PRECISIONS

#: The flags that go to `save` under their own names.
_SAVE_OPTIONS = ("dt", "precision", "pade", "first_scalar_point")


def add_save_flags(parser: argparse.ArgumentParser, required: bool = False) -> None:
    add = parser.add_argument_group("saving the model").add_argument
    add(
        "-o",
        "--output",
        required=required,
        metavar="PATH",
        help=".npz, .mat, a folder, .fmu, .c, .sp for SPICE, or .pch for Nastran",
    )
    add("--fields", action="store_true", help="keep the mesh, and the map to the fields of the full model")
    add("--dt", type=float, metavar="STEP", help="for .c: the length of a step")
    add("--precision", choices=PRECISIONS, help="for .c (default: double)")
    add("--pade", type=int, metavar="DEGREE", help="for .fmu and .c: approximate each delay to this degree")
    add(
        "--first-scalar-point",
        type=int,
        metavar="N",
        help="for .pch: the first of the scalar points that hold the inner unknowns (default 9000001)",
    )


def save_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in _SAVE_OPTIONS}
    return options | {"fields": True} if arguments.fields else options
