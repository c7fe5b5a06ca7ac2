"""The flags that ask `reduce` for more than a response: a physical interface, or initial fields."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .._base.errors import LssmorError
from .._files.formats.detection import read_matrix, split_reference
from .._files.reading.source import blaming
from .._files.reading.text import decode


def add_application_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--interface",
        action="extend",
        nargs="+",
        metavar="LABEL",
        help="make a superelement: the labels node:dof that stay physical, a bare node for all its "
        "directions, a node set, or @FILE with a list of them",
    )
    parser.add_argument(
        "--initial-states", metavar="FILE", help="a matrix with a column for each field that may be the start"
    )


def application_files(arguments: argparse.Namespace) -> list[Path]:
    """The files that these flags read, which no output may overwrite."""
    files = [Path(word[1:]).expanduser() for word in arguments.interface or () if word.startswith("@")]
    if arguments.initial_states is not None:
        files.append(split_reference(Path(arguments.initial_states).expanduser())[0])
    return files


def application_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `reduce` that these flags stand for."""
    options: dict[str, Any] = {}
    if arguments.interface is not None:
        options["interface"] = [label for word in arguments.interface for label in _labels(word)]
    if arguments.initial_states is not None:
        options["initial_states"] = read_matrix(arguments.initial_states)
    return options


def _labels(word: str) -> list[str]:
    """The labels in one word of --interface: the word itself, or for @FILE the words in that file."""
    if not word.startswith("@"):
        return [word]
    path = Path(word[1:]).expanduser()
    with blaming(path):
        words = decode(path.read_bytes()).replace(",", " ").replace(";", " ").split()
        if not words:
            raise LssmorError("it holds no labels")
    return [label.strip('"') for label in words]
