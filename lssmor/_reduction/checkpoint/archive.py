"""The checkpoint file: a zip archive of .npy blocks, and a JSON record for each step that lists them.

Writing all blocks at every step would cost more than the steps. So two hidden copies grow in turn, each
from where the other ends, and a hard link to the one that is complete takes the file's place.
"""

from __future__ import annotations

import glob
import json
import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import LssmorError
from ..._base.ranks import launcher_rank

_FORMAT, VERSION = "lssmor checkpoint", 1
_HEADER, _RECORDS = "format.json", "records/"


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except OSError as error:
        raise LssmorError(f"cannot read {path}: {error.strerror or error}") from None
    except LssmorError:
        raise
    except Exception as error:  # a flipped bit can make the parsers of zip, JSON and .npy raise anything
        raise LssmorError(
            f"{path} is no checkpoint, or a damaged one ({error}). It is left alone: remove it, or choose "
            "another name"
        ) from None


def read_record(path: Path) -> dict[str, Any] | None:
    """The file's last record, or None if the file is missing or empty."""
    if not path.exists() or not path.stat().st_size:
        return None
    with _opened(path) as archive:
        header = json.loads(archive.read(_HEADER))
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            raise ValueError("another program wrote it")
        if header["version"] != VERSION:
            raise LssmorError(
                f"{path} is a checkpoint of version {header['version']}, but this lssmor reads version "
                f"{VERSION}: upgrade it"
            )
        return json.loads(archive.read(max(x for x in archive.namelist() if x.startswith(_RECORDS))))


def read_blocks(path: Path, names: Iterable[str]) -> Iterator[np.ndarray]:
    with _opened(path) as archive:
        for name in names:
            with archive.open(name) as member:
                block = np.lib.format.read_array(member, allow_pickle=False)
            yield block


class Writer:
    """Writes a checkpoint from one process, by `begin`, `add` and `publish`. Close it if a step fails."""

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        prefix = f".{self._path.name}.lssmor{launcher_rank()}-"
        for left_by_a_kill in self._path.parent.glob(f"{glob.escape(prefix)}*"):
            shutil.rmtree(left_by_a_kill, ignore_errors=True)
        self._folder = Path(tempfile.mkdtemp(prefix=prefix, dir=self._path.parent))
        self._copy, self._spare = self._folder / "0", self._folder / "1"
        self._archive: zipfile.ZipFile | None = None
        #: The number of leading bytes that the two copies have in common.
        self._common = 0

    def begin(self, anew: bool) -> None:
        """Open a copy of what was published last, or an empty archive if it is to start `anew`."""
        self._copy, self._spare = self._spare, self._copy
        if anew:
            self._archive, self._common = zipfile.ZipFile(self._copy, "w"), 0
            self._archive.writestr(_HEADER, json.dumps({"format": _FORMAT, "version": VERSION}))
            return
        with open(self._spare, "rb") as source, open(self._copy, "ab") as target:
            target.truncate(source.seek(self._common))
            shutil.copyfileobj(source, target, 2**20)
        self._archive = zipfile.ZipFile(self._copy, "a")
        self._common = self._archive.start_dir

    def add(self, name: str, block: np.ndarray) -> None:
        assert self._archive is not None
        with self._archive.open(name, "w", force_zip64=True) as member:
            header = np.lib.format.header_data_from_array_1_0(block := np.ascontiguousarray(block))
            np.lib.format.write_array_header_1_0(member, header)
            member.write(block.reshape(-1).view(np.uint8).data)

    def publish(self, record: dict[str, Any], durable: bool) -> None:
        """Add the record, and let the copy take the file's place. If `durable`, sync it to disk first."""
        assert self._archive is not None
        self._archive.writestr(f"{_RECORDS}{len(self._archive.filelist):09}.json", json.dumps(record))
        self._archive.close()
        link = self._folder / "link"
        try:
            os.link(self._copy, link)
        except OSError:  # a file system without hard links
            shutil.copyfile(self._copy, link)
        if durable:
            with open(link, "rb+") as written:
                os.fsync(written.fileno())
        os.replace(link, self._path)

    def close(self) -> None:
        try:
            if self._archive is not None:
                self._archive.close()
        except (OSError, ValueError):
            pass  # a copy that was cut short, and never published
        shutil.rmtree(self._folder, ignore_errors=True)
