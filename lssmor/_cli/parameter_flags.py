"""The flag that gives a model's parameters their values."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from typing import Any

from .._base.errors import LssmorError
from .._systems.system import StructuredSystem
from .flag_types import assignment


def add_parameter_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--at",
        action="extend",
        nargs="+",
        default=[],
        type=assignment,
        metavar="NAME=VALUE",
        help="the value of each parameter",
    )


def at_chosen_values(arguments: argparse.Namespace, system: StructuredSystem) -> StructuredSystem:
    """The model with every parameter fixed at its value from `--at`."""
    if system.ranges or arguments.at:
        return system.at(**parameter_values(arguments.at, system.ranges))
    return system


def parameter_values(assignments: list[tuple[str, str]], ranges: Mapping[str, Any]) -> dict[str, float]:
    values = {}
    for name, text in (pair.partition("=")[::2] for x in assignments for pair in "=".join(x).split(",")):
        try:
            values[name] = float(text)
        except ValueError:
            raise LssmorError(f"--at {name}={text}: the value of {name!r} must be a number") from None
    if missing := [name for name in ranges if name not in values and set(values) <= set(ranges)]:
        raise LssmorError(f"the parameter {missing[0]!r} has no value: give --at {missing[0]}=VALUE")
    return values
