"""The `lssmor` command."""

from __future__ import annotations

import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from .._base import interrupts
from .._base.errors import LssmorError, LssmorWarning
from .._base.ranks import launcher_rank, launcher_size
from .arguments import COMMANDS, build_parser
from .context import BAD_INPUT, DONE, INTERRUPTED, Context, discard_output
from .solver_flags import chosen_solver


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    comm = None

    def tell(kind: str, message: Any) -> None:
        rank = launcher_rank() if comm is None else comm.rank
        if comm is None or not rank:
            speaker = f"lssmor (rank {rank})" if rank else "lssmor"
            print(f"{speaker}: {kind}: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", LssmorWarning)
        warnings.showwarning = lambda message, *_, **__: tell("warning", message)
        try:
            solver = chosen_solver(arguments)
            comm = getattr(solver, "comm", None)
            if comm is None and launcher_size() > 1 and not launcher_rank():
                tell(
                    "warning",
                    "this solver works on one rank only, so each rank does all of its own command; "
                    "--solver petsc or --solver mpi shares the work",
                )
            with interrupts.sigterm_as_ctrl_c(), interrupts.together(comm):
                return COMMANDS[arguments.command].run(arguments, Context(solver))
        except LssmorError as error:
            tell("error", error)
            return BAD_INPUT
        except KeyboardInterrupt:
            tell("error", "interrupted")
            return INTERRUPTED
        except BrokenPipeError:
            discard_output()  # the reader, such as `head`, has closed the pipe
            return DONE
        except Exception as error:
            if comm is not None and comm.size > 1:
                # The other ranks would wait for this one for ever.
                traceback.print_exc()
                comm.Abort(1)
            if not isinstance(error, MemoryError):
                raise
            tell("error", f"not enough memory. {error}")
            return BAD_INPUT
