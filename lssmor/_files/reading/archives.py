"""Compressed files, and zip and tar archives. Members are read in place, and never written anywhere."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import posixpath
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, BinaryIO

from .source import Entry, Source
from .stored import FormatError, check_expansion

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_MOST_MEMBERS = 10_000


def unpacker(head: bytes) -> Callable[..., Any] | None:
    """The `open` of gzip, bz2 or lzma for a file that begins with these bytes, or None for a plain file."""
    return next((opener for magic, opener in _OPENERS.items() if re.match(magic, head)), None)


def unpacked(source: Source) -> Source:
    """A packed file unpacked into memory, or a plain one as it is."""
    if (opener := unpacker(source.head)) is None:
        return source
    plain = io.BytesIO()
    try:
        with opener(source.file) as stream:
            while chunk := stream.read(2**23):
                plain.write(chunk)
                check_expansion(source.file.tell(), plain.tell())
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise FormatError(
            f"byte {source.file.tell()}: the packed data is damaged or cut short ({error})"
        ) from None
    plain.seek(0)
    return Source(plain, source.entry, source.format, source.comm)


def zip_names(source: Source) -> list[str] | None:
    if not source.head.startswith(b"PK\x03\x04"):
        return None
    try:
        return zipfile.ZipFile(source.file).namelist()
    except zipfile.BadZipFile as error:
        raise FormatError(f"the zip archive is damaged or cut short ({error})") from None


def is_archive(source: Source) -> bool:
    return source.head[257:262] == b"ustar" or zip_names(source) is not None


def members(source: Source) -> dict[str, Entry]:
    """The regular files of an archive, by their paths in it."""
    source.file.seek(0)
    openers = _zip_members(source) if source.head.startswith(b"PK\x03\x04") else _tar_members(source)
    entries: dict[str, Entry] = {}

    def sibling(folder: str, name: str) -> Entry | None:
        return entries.get(posixpath.join(folder, name))

    for path, opener in openers.items():
        folder, name = posixpath.split(path)
        if not name.startswith("."):
            entries[path] = Entry(f"{source.entry.label}:{path}", name, opener, partial(sibling, folder))
    return entries


def checked_zip(source: Source) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(source.file)
    check_expansion(source.size, sum(member.file_size for member in archive.infolist()))
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise FormatError("the archive is encrypted: unpack it first")
    return archive


def _zip_members(source: Source) -> dict[str, Callable[[], BinaryIO]]:
    archive = checked_zip(source)

    def opened(member: zipfile.ZipInfo) -> BinaryIO:
        with archive.open(member) as stream:
            return io.BytesIO(stream.read(member.file_size))

    files = [member for member in archive.infolist() if not member.is_dir()]
    return _by_path([(member.filename.replace("\\", "/"), partial(opened, member)) for member in files])


def _tar_members(source: Source) -> dict[str, Callable[[], BinaryIO]]:
    try:
        archive = tarfile.TarFile(fileobj=source.file)
        files = [member for member in archive.getmembers() if member.isreg() and not member.issparse()]
    except tarfile.TarError as error:
        raise FormatError(f"the tar archive is damaged or cut short ({error})") from None
    return _by_path([(member.name, partial(archive.extractfile, member)) for member in files])


def _by_path(files: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(files) > _MOST_MEMBERS:
        raise FormatError(f"the archive has over {_MOST_MEMBERS} members, which is the limit")
    found = {posixpath.normpath(path): opener for path, opener in files}
    if len(found) < len(files):
        raise FormatError("the archive has two members of the same name: unpack it first")
    return found
