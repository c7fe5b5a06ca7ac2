"""Where and by whom files may be written, and writing them atomically."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from .errors import LssmorError, warn
from .ranks import launcher_rank


def as_path(name: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise LssmorError(f"{name} must be a path, got {path!r}")
    return Path(path).expanduser()


def check_writable(path: Path, inputs: Iterable[Path]) -> None:
    for source in inputs:
        both_exist = path.exists() and source.exists()
        if both_exist and (path.samefile(source) or path.samefile(source.parent)):
            raise LssmorError(f"{path} holds the input, which is never overwritten: choose another name")
    folder = path.resolve().parent
    if not folder.is_dir():
        raise LssmorError(f"cannot write {path}: the folder {folder} does not exist")
    try:
        os.rmdir(tempfile.mkdtemp(prefix=".lssmor-", dir=folder))
    except OSError as error:
        raise LssmorError(f"cannot write {path}: {error.strerror}") from None


def check_output_file(path: Any, inputs: Iterable[Path]) -> Path:
    path = as_path("path", path)
    if path.exists() and not path.is_file():
        raise LssmorError(
            f"cannot write {path}: it is {'a folder' if path.is_dir() else 'not a regular file'}"
        )
    check_writable(path, inputs)
    return path


def writes_here(path: Path, rank: int | None) -> bool:
    """Whether this process is the one that writes the file.

    That is `rank` 0 of those that computed the model, or without a rank the first process of mpiexec.
    """
    if rank is not None:
        return rank == 0
    if rank := launcher_rank():
        warn(f"rank {rank} leaves {path} to rank 0; to save a file on each rank, pass comm=MPI.COMM_SELF")
    return not rank


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name for a file or folder that takes the place of `path` if the block succeeds."""
    path = path.resolve()
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".lssmor-", dir=path.parent))
        new, old = scratch / "new", scratch / "old"
        try:
            yield new
            _sync(new)
            _put_in_place(new, path, old)
        finally:
            if old.exists() and not path.exists():
                os.replace(old, path)
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise LssmorError(f"cannot write {path}: {error.strerror or error}") from None


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Write files that belong together. None takes its place before all are written."""
    with ExitStack() as stack:
        for path, content in contents.items():
            new = stack.enter_context(replacing(path))
            new.write_bytes(content)
            _sync(new)


def _sync(path: Path) -> None:
    """Force a file, or a folder's files, onto the disk. Some file systems report a full disk only then."""
    for file in path.iterdir() if path.is_dir() else [path]:
        with open(file, "rb+") as written:
            os.fsync(written.fileno())


def _put_in_place(new: Path, path: Path, old: Path) -> None:
    """Move `new` to `path`. A folder that is there already is first moved to `old`.

    Another task may put its own folder there between those two steps, so they are retried.
    """
    for attempts_left in range(100, -1, -1):
        if path.is_dir():
            shutil.rmtree(old, ignore_errors=True)
            with suppress(FileNotFoundError):
                os.replace(path, old)
        try:
            return os.replace(new, path)
        except OSError:
            if not (attempts_left and new.is_dir() and path.is_dir()):
                raise
