"""What every subcommand runs with: the solver, the ranks that share the work, and a way to print."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._base.errors import LssmorError
from .._base.paths import check_output_file, replacing
from .._base.ranks import fail_together, launcher_rank

DONE, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 3, 130
_SPREADSHEETS = (".xlsx", ".xls", ".ods")


class Context:
    """The solver and its ranks. Of the ranks that share a solver, only the first prints and writes."""

    def __init__(self, solver: Any) -> None:
        self.solver = solver
        self.comm = getattr(solver, "comm", None)
        #: The communicator over which the model's rows are divided, if they are.
        self.rows_comm = self.comm if getattr(solver, "name", "") == "petsc" else None
        self.is_first = self.comm is None or self.comm.rank == 0

    def print(self, text: str) -> None:
        if not self.is_first:
            return
        stream = sys.stderr if self.comm is None and _shares_output() else sys.stdout
        try:
            print(text, file=stream, flush=True)
        except OSError as error:
            # Other ranks would not learn of an LssmorError, so `main` must abort them.
            if isinstance(error, BrokenPipeError) or (self.comm is not None and self.comm.size > 1):
                raise
            discard_output()
            raise LssmorError(f"cannot write to standard output: {error.strerror}") from None

    def check_output(self, output: str | None, inputs: Iterable[Path]) -> None:
        """Refuse, before the work starts, a file for a table that cannot be written or that is an input."""
        with fail_together(self.comm):
            if self.is_first and output is not None:
                check_output_file(output, inputs)
                if (suffix := Path(output).suffix.lower()) in _SPREADSHEETS:
                    raise LssmorError(
                        f"{output}: lssmor writes tables as text, and no {suffix} files. End the name with "
                        ".csv, which a spreadsheet program opens"
                    )

    def write(self, text: str, output: str | None) -> None:
        """Write `text` atomically to the file `output`, or print it if there is none."""
        if output is None:
            self.print(text)
            return
        with fail_together(self.comm):
            if self.is_first:
                with replacing(Path(output).expanduser()) as temporary:
                    temporary.write_text(text + "\n", encoding="utf-8")


def discard_output() -> None:
    """Drop what standard output still holds. Python would otherwise complain when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _shares_output() -> bool:
    """Whether mpiexec would mix this rank's standard output into that of the first."""
    try:
        return bool(launcher_rank()) and not stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
    except (OSError, ValueError):
        return False
