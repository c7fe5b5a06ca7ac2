"""One line of progress on a terminal."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from .errors import LssmorError
from .ranks import launcher_rank

_QUIET_SECONDS = 1.0


def progress_reporter(progress: Any, comm: Any) -> AbstractContextManager[Callable[..., None] | None]:
    """A context that gives a reduction's progress callback, or None. The default prints a line each step."""

    def describe(step: Any) -> str:
        error = f", error about {step.error:.0e}" if step.error >= 0 else ""
        return f"basis {step.dimension}, {step.factorizations} factorisations{error}"

    return _reporter(progress, comm, describe, pause=0.0)


def simulation_reporter(progress: Any, comm: Any) -> AbstractContextManager[Callable[..., None] | None]:
    """A context that gives a simulation's progress callback, or None. The default prints twice a second."""
    return _reporter(progress, comm, lambda number, share: f"pass {number}, {share:.0%} simulated", pause=0.5)


@contextmanager
def _reporter(
    progress: Any, comm: Any, describe: Callable[..., str], pause: float
) -> Iterator[Callable[..., None] | None]:
    """Yield the user's callback, or one that prints at most every `pause` seconds, or None for silence."""
    if callable(progress):
        yield progress
        return
    if progress is not None and not isinstance(progress, bool):
        raise LssmorError(f"progress must be None, True, False or a function, got {progress!r}")
    terminal = bool(sys.stderr and sys.stderr.isatty())
    if not (terminal if progress is None else progress) or (launcher_rank() if comm is None else comm.rank):
        yield None
        return
    started, due, shown = time.perf_counter(), 0.0 if progress else _QUIET_SECONDS, False

    def show(*news: Any) -> None:
        nonlocal due, shown
        elapsed = time.perf_counter() - started
        if elapsed >= due:
            due, shown, line = elapsed + pause, True, f"{describe(*news)}, {elapsed:.0f} s"
            print(
                f"\r{line:<70}" if terminal else line,
                end="" if terminal else "\n",
                file=sys.stderr,
                flush=True,
            )

    try:
        yield show
    finally:
        if shown and terminal:
            print(f"\r{'':<70}\r", end="", file=sys.stderr, flush=True)
