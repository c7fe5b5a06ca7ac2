"""Compiling the sources of an FMU into a shared library for this platform."""

from __future__ import annotations

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ...._base.errors import LssmorError

MAIN_SOURCE = "fmu.c"
#: At -O3, gcc unrolls the products of some sizes and then takes forty times as long, for no gain.
_FLAGS = ("-std=c99", "-O2", "-shared", "-fPIC", "-DSTANDALONE")
_X86 = ("x86_64", "amd64", "x86", "i386", "i686")
#: What a compiler or a linker says, in the C locale, when its files do not fit.
_NO_ROOM = re.compile(
    "No space left on device|File ?size limit exceeded|File too large|Dis[ck] quota exceeded"
)


class CompilerError(Exception):
    """There is no compiler, or it failed. The message says which."""


def library_paths(identifier: str) -> list[str]:
    """Where the library for this platform belongs in an FMU."""
    system, suffix = {"win32": ("win", "dll"), "darwin": ("darwin", "dylib")}.get(
        sys.platform, ("linux", "so")
    )
    folders, machine = [f"{system}{64 if sys.maxsize > 2**32 else 32}"], platform.machine().lower()
    if machine not in _X86:
        # The standard names other processors in this way, but importers such as FMPy look in the first.
        folders.append(f"{machine.replace('arm64', 'aarch64')}-{'windows' if system == 'win' else system}")
    return [f"binaries/{folder}/{identifier}.{suffix}" for folder in folders]


def compile_command(library: str) -> str:
    """The command with which a user compiles the library, in the folder of the unpacked FMU."""
    return f"cc {' '.join(_FLAGS)} sources/{MAIN_SOURCE} -o {library} -lm"


def compiled(sources: Mapping[str, str]) -> bytes:
    """The shared library, by the compiler that the variable CC names, or else by cc, gcc or clang.

    A lack of room for its files is an LssmorError, and any other failure a CompilerError.
    """
    compiler = _compiler()
    try:
        with tempfile.TemporaryDirectory(prefix="lssmor-") as folder:
            for name, text in sources.items():
                Path(folder, name).write_text(text, encoding="ascii")
            return _library(compiler, folder)
    except OSError as error:
        raise LssmorError(
            f"cannot write the temporary files from which the FMU is compiled: {error.strerror or error}. "
            "Make room, or name another folder in the variable TMPDIR"
        ) from None


def _library(compiler: list[str], folder: str) -> bytes:
    """Compile the sources in a folder. Raises OSError if the compiler's own files do not fit."""
    command = [*compiler, *_FLAGS, MAIN_SOURCE, "-o", "library.bin", "-lm"]
    environment = {**os.environ, "LC_ALL": "C"}
    try:
        run = subprocess.run(
            command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True, check=False
        )
        if run.returncode == 0:
            return Path(folder, "library.bin").read_bytes()
    except OSError as error:
        raise CompilerError(f"{compiler[0]} gave no library ({error.strerror})") from None
    messages = run.stderr.decode(errors="replace")
    if no_room := _NO_ROOM.search(messages):
        raise OSError(no_room[0])
    lines = messages.splitlines() or [f"exit status {run.returncode}"]
    raise CompilerError(
        f"{compiler[0]} failed ({next((line for line in lines if 'error' in line), lines[-1])})"
    )


def _compiler() -> list[str]:
    try:
        chosen = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")
    except ValueError as error:
        raise CompilerError(f"the variable CC cannot be read ({error})") from None
    for name, *flags in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if program := shutil.which(name):
            return [os.path.abspath(program), *flags]
    raise CompilerError(f"the compiler {chosen[0]} was not found" if chosen else "no C compiler was found")
