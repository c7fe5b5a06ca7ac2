"""The flags for the band of frequencies and its unit."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from .._base.errors import LssmorError
from .._base.units import unit_factor
from .._systems.system import StructuredSystem


def add_band_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--band",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="in rad/s (default: the model's own, if it has one)",
    )
    add("--hz", action="store_true", help="frequencies are in Hz")


def chosen_unit(arguments: argparse.Namespace) -> str:
    return "hz" if arguments.hz else "rad/s"


def chosen_band(arguments: argparse.Namespace, system: StructuredSystem) -> Any:
    """The band of `--band`, or else the model's own, in the chosen unit."""
    if arguments.band:
        return arguments.band
    if system.validity.band is None:
        raise LssmorError("the model has no band of its own: give --band LOW HIGH")
    return np.divide(system.validity.band, unit_factor(chosen_unit(arguments)))
