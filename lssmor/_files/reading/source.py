"""Files to read, on disk or inside an archive: `Entry` locates one, and `Source` is an open one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, BinaryIO

from ..._base.errors import LssmorError
from .stored import FormatError, check_size
from .text import decode

_HEAD = 2**16
# Text beyond this size is read in pieces, where its format allows.
_LARGE = 2**20


@contextmanager
def blaming(path: Path | str) -> Iterator[None]:
    """Turn any exception in the block into an LssmorError that names the file."""
    try:
        yield
    except LssmorError as error:
        raise LssmorError(f"{path}: {error}") from None
    except MemoryError:
        raise LssmorError(f"{path}: there is not enough memory to read it") from None
    except Exception as error:
        cause = getattr(error, "strerror", None) or f"could not be read ({type(error).__name__}: {error})"
        raise LssmorError(f"{path}: {cause}") from error


@dataclass(frozen=True)
class Entry:
    """A file on disk or in an archive. `label` is for messages, and `sibling` finds a file beside it."""

    label: str
    name: str
    open: Callable[[], Any] = field(compare=False)
    sibling: Callable[[str], Entry | None] = field(compare=False)

    @classmethod
    def at(cls, path: Path) -> Entry:
        def sibling(name: str) -> Entry | None:
            return cls.at(other) if (other := path.with_name(name)).is_file() else None

        return cls(str(path), path.name, partial(open, path, "rb"), sibling)

    def text(self) -> str:
        with blaming(self.label), self.open() as file:
            return decode(file.read())


class Source:
    """An open file, with its first bytes in `head` and its `size`.

    `format` is what the user says that a plain table is. With `comm`, a reader may keep only this rank's
    rows.
    """

    def __init__(self, file: BinaryIO, entry: Entry, format: str | None = None, comm: Any = None) -> None:
        self.file, self.entry, self.format, self.comm = file, entry, format, comm
        self.head, self.size = file.read(_HEAD), file.seek(0, 2)
        file.seek(0)

    @cached_property
    def text(self) -> str:
        self.file.seek(0)
        check_size("the file", (), self.size)
        return decode(self.file.read())

    @cached_property
    def start(self) -> str:
        """The first lines, as text."""
        if self.size <= _HEAD:
            return self.text
        with suppress(FormatError):
            return decode(self.head).rpartition("\n")[0] + "\n"
        return self.text[:_HEAD]

    @property
    def is_large_and_plain(self) -> bool:
        """Whether the file is large and begins as ASCII text, so that its lines can go to a parser as
        bytes.
        """
        is_plain = self.head.isascii() and b"\0" not in self.head and b"\n" in self.head
        return self.size > _LARGE and is_plain
