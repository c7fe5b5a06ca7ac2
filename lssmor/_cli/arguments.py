"""The command line's grammar, and the table of its subcommands."""

from __future__ import annotations

import argparse
import re
from types import ModuleType
from typing import Any

from .._base.version import __version__
from .commands import assemble, convert, demo, info, modes, reduce, response, simulate, solvers

#: The module of each subcommand. It has a `SUMMARY`, `add_flags(parser)`, and `run(arguments, context)`,
#: which returns the exit status.
COMMANDS: dict[str, ModuleType] = {
    "reduce": reduce,
    "demo": demo,
    "info": info,
    "modes": modes,
    "response": response,
    "simulate": simulate,
    "convert": convert,
    "assemble": assemble,
    "solvers": solvers,
}
_EXIT_STATUS = "exit status: 0 done, 1 bad input, 2 bad usage, 3 not converged, 130 Ctrl-C or SIGTERM"


class _CommandParser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # A new flag could break an abbreviation, and argparse would take -1e3 for a flag.
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")


def build_parser() -> argparse.ArgumentParser:
    parser = _CommandParser(
        prog="lssmor", description="Reduce linear structured systems.", epilog=_EXIT_STATUS
    )
    parser.add_argument("--version", action="version", version=f"lssmor {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        summary = command.SUMMARY
        command.add_flags(subparsers.add_parser(name, help=summary, description=summary, epilog=_EXIT_STATUS))
    return parser
