"""`lssmor solvers`."""

from __future__ import annotations

import argparse

from ..._solvers.registry import solver_status
from ..context import DONE, Context
from ..printing import as_rows

SUMMARY = "list the backends, and how to install those that are missing"


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add nothing: this subcommand has no flags."""


def run(arguments: argparse.Namespace, context: Context) -> int:
    status = solver_status().items()
    context.print(as_rows([(name, f"missing: {why}" if why else "installed") for name, why in status]))
    return DONE
