"""PETSc's binary files, read without PETSc: so either scalar type opens on any build, or on none."""

from __future__ import annotations

from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from ..._base.distributed import DistributedMatrix
from ..._base.ranks import RowLayout
from ..reading.source import Source
from ..reading.stored import SOLE, FormatError, Stored, check_size, widen

_MATRIX, _VECTOR, _DENSE = 1211216, 1211214, -1


def index_type(head: bytes) -> np.dtype | None:
    """The type of the file's integers, or None if `head` is not the start of a PETSc file."""
    widths = [width for width in (4, 8) if int.from_bytes(head[:width], "big") in (_MATRIX, _VECTOR)]
    return np.dtype(f">i{widths[0]}") if widths else None


def recognises(source: Source) -> bool:
    return index_type(source.head) is not None


def read(source: Source) -> dict[str, Stored]:
    """Read all objects, named "1", "2", ... if there are several. With `comm`, each rank reads its rows."""
    reader = _PetscReader(source.file, source.comm)
    objects = []
    while reader.position < reader.size:
        # A symmetric block matrix is written as any other, but without the blocks below the diagonal.
        A = reader.next_object()
        objects.append(Stored(A, blocks=not isinstance(A, np.ndarray)))
    return {SOLE: objects[0]} if len(objects) == 1 else {str(k + 1): item for k, item in enumerate(objects)}


class _PetscReader:
    def __init__(self, file: BinaryIO, comm: Any) -> None:
        self._file, self._comm = file, comm
        self.size, self.position = file.seek(0, 2), 0
        integer = index_type(self._bytes(0, 8))
        assert integer is not None
        self._integer = integer

    def _bytes(self, start: int, count: int) -> bytes:
        self._file.seek(start)
        return self._file.read(count)

    def _take(self, dtype: np.dtype, count: int, part: range | None = None) -> np.ndarray:
        """Step over `count` items, and return those in `part`."""
        start, part = self.position, range(count) if part is None else part
        self.position += count * dtype.itemsize
        if count < 0 or self.position > self.size:
            raise FormatError(
                f"byte {start}: {count} numbers are promised, but the file has {self.size} bytes; "
                "is it cut short?"
            )
        data = self._bytes(start + part.start * dtype.itemsize, len(part) * dtype.itemsize)
        return np.frombuffer(data, dtype).astype(dtype.newbyteorder("="))

    def _scalar_type(self, count: int) -> np.dtype:
        """Whether the next `count` scalars are real or complex, as a dtype.

        The file does not say, but only one kind ends where the file ends or the next object begins.
        """
        for dtype in map(np.dtype, (">f8", ">c16")):
            end = self.position + count * dtype.itemsize
            if end == self.size or (end < self.size and index_type(self._bytes(end, 8))):
                return dtype
        raise FormatError(
            f"byte {self.position}: what follows is not {count} real or complex numbers in double precision; "
            "is the file cut short?"
        )

    def next_object(self) -> Any:
        start = self.position
        kind, rows = self._take(self._integer, 2).tolist()
        columns, count = self._take(self._integer, 2).tolist() if kind == _MATRIX else (1, _DENSE)
        check_size(f"byte {start}", (rows, columns))
        layout = RowLayout.even(rows, self._comm)
        own = layout.rows
        if count == _DENSE:
            part = range(own.start * columns, own.stop * columns)
            local = self._take(self._scalar_type(rows * columns), rows * columns, part).reshape(
                len(own), columns
            )
        else:
            lengths = self._take(self._integer, rows)
            indptr = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
            if np.any((lengths < 0) | (lengths > columns)) or indptr[-1] != count:
                raise FormatError(
                    f"byte {start}: the rows' lengths do not add up to the {count} entries promised"
                )
            part = range(int(indptr[own.start]), int(indptr[own.stop]))
            indices = self._take(self._integer, count, part)
            if np.any((indices < 0) | (indices >= columns)):
                raise FormatError(
                    f"before byte {self.position}: a column index is outside 0 to {columns - 1}"
                )
            values = self._take(self._scalar_type(count), count, part)
            starts = indptr[own.start : own.stop + 1] - part.start
            local = widen(sp.csr_array((values, indices, starts), (len(own), columns)))
        return local if self._comm is None else DistributedMatrix(sp.csr_array(local), layout)
