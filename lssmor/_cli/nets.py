"""The list of nets that `lssmor info` shows for a SPEF file."""

from __future__ import annotations

import argparse
from pathlib import Path

from .._base.errors import printable
from .._files.circuits.spef.search import list_nets
from .._files.circuits.spef.sections import is_spef
from .printing import as_json


def asks_for_nets(arguments: argparse.Namespace) -> bool:
    """Whether the model is a SPEF file, of which no net is chosen."""
    has_chosen = arguments.net or arguments.inputs or arguments.outputs
    if arguments.model is None or has_chosen:
        return False
    return Path(arguments.model).is_file() and is_spef(Path(arguments.model))


def net_listing(arguments: argparse.Namespace) -> str:
    """Each net with its number of pins and its total capacitance, as a table or as JSON."""
    nets = list_nets(Path(arguments.model))
    if arguments.json:
        return as_json({"nets": nets})
    rows = (f"{net['pins']:>6} {net['capacitance']:>12.5g}  {printable(net['name'])}" for net in nets)
    last = f"{len(nets)} nets; choose one or several with --net"
    return "\n".join([f"{'pins':>6} {'farads':>12}  net", *rows, last])
