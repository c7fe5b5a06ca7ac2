"""Handling of Ctrl-C and SIGTERM. Ranks get a signal at different moments, but must stop at the same line."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


@dataclass
class _State:
    #: The number of nested `put_off` blocks that are open.
    depth: int = 0
    pending: bool = False
    #: Whether the ranks have stopped together. A signal that reaches one of them later is then ignored.
    honoured: bool = False


_state = _State()


def _interrupt(*_: Any) -> None:
    if not _state.depth:
        raise KeyboardInterrupt
    _state.pending = True


def _on_ctrl_c(*_: Any) -> None:
    if _state.pending:
        raise KeyboardInterrupt  # the second one: the user will not wait
    _interrupt()


def _on_sigterm(*_: Any) -> None:
    # The scheduler and the launcher may each send one, and the second must not cut the clean-up short.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    _interrupt()


@contextmanager
def _handling(number: int, handler: Callable[..., None], usual: Any) -> Iterator[None]:
    """Install a signal handler for the block, unless the caller has replaced the `usual` one."""
    ours = threading.current_thread() is threading.main_thread() and signal.getsignal(number) == usual
    if ours:
        signal.signal(number, handler)
    try:
        yield
    finally:
        # After a SIGTERM the process is on its way out, and a second one must not change its exit status.
        if ours and signal.getsignal(number) == handler:
            signal.signal(number, usual)


@contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    with _handling(signal.SIGTERM, _on_sigterm, signal.SIG_DFL):
        yield


@contextmanager
def put_off() -> Iterator[None]:
    """Defer Ctrl-C and SIGTERM until the next `check`, or until the end of the block."""
    _state.depth += 1
    try:
        with _handling(signal.SIGINT, _on_ctrl_c, signal.default_int_handler):
            yield
    finally:
        _state.depth -= 1
        unheard = not _state.depth and _state.pending and not _state.honoured
        if not _state.depth:
            _state.pending = _state.honoured = False
    if unheard:
        raise KeyboardInterrupt


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Defer interruptions as `put_off` does, if there are several ranks."""
    if comm is None or comm.size == 1:
        yield
    else:
        with put_off():
            yield


def check(comm: Any) -> None:
    """Collective: raises KeyboardInterrupt on every rank if any has had a signal."""
    if comm is not None and comm.size > 1 and comm.allreduce(_state.pending and not _state.honoured):
        _state.honoured = True
        raise KeyboardInterrupt
