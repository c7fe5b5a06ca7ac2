"""Loading MKL, through pypardiso where that is installed, and managing its threads."""

from __future__ import annotations

import ctypes
import ctypes.util
import importlib
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from lssmor import LssmorError

_PATH_VARIABLE = "PYPARDISO_MKL_RT"


@cache
def _known_path() -> str | None:
    """The path of MKL's library mkl_rt, or None if only pypardiso's slow search could find it."""
    if chosen := os.environ.get(_PATH_VARIABLE):
        return chosen
    try:
        files = [Path(str(f.locate())) for f in metadata.files("mkl") or [] if "mkl_rt" in f.name]
    except metadata.PackageNotFoundError:
        files = []
    if root := os.environ.get("MKLROOT"):
        files += sorted(Path(root).glob("lib/**/libmkl_rt.so*"))
    found = (str(f) for f in files if f.exists() and (".so" in f.name or f.suffix == ".dll"))
    return next(found, None) or ctypes.util.find_library("mkl_rt")


def has_wheels() -> bool:
    """Whether pip can install MKL on this machine."""
    return platform.machine().lower() in ("x86_64", "amd64") and sys.platform != "darwin"


def is_installed() -> bool:
    """Whether MKL is installed. It is loaded only if nothing else can tell."""
    if _known_path() or not find_spec("pypardiso"):
        return bool(_known_path())
    try:
        return bool(library())
    except LssmorError:
        return False


@cache
def library() -> Any:
    try:
        return _through_pypardiso() if find_spec("pypardiso") else ctypes.CDLL(_known_path())
    except (ImportError, OSError, AttributeError) as error:
        raise LssmorError(
            f"solver 'pardiso' could not load MKL ({error}): set {_PATH_VARIABLE} to the path of mkl_rt"
        ) from None


def _through_pypardiso() -> Any:
    with ExitStack() as restore:
        # Unless it is told the path, importing pypardiso searches the whole environment.
        if (path := _known_path()) and not os.environ.get(_PATH_VARIABLE):
            os.environ[_PATH_VARIABLE] = path
            restore.callback(os.environ.pop, _PATH_VARIABLE)
        return importlib.import_module("pypardiso").ps.libmkl


@cache
def _openmp() -> Any:
    """Intel's OpenMP library, if MKL runs on it and the user has not said how its threads are to wait."""
    library().MKL_Get_Max_Threads()  # loads it
    found = ThreadpoolController().select(prefix="libiomp").lib_controllers
    return found[0].dynlib if found and not {"KMP_BLOCKTIME", "OMP_WAIT_POLICY"} & set(os.environ) else None


@contextmanager
def threads_that_sleep(threads: int) -> Iterator[None]:
    """Run MKL on `threads` threads (0 for its default), and make them sleep soon when they are idle.

    By default they spin for 0.2 s, on the cores that the dense products need next.
    """
    with ExitStack() as restore:
        if threads:
            restore.callback(
                library().MKL_Set_Num_Threads_Local, library().MKL_Set_Num_Threads_Local(threads)
            )
        if openmp := _openmp():
            restore.callback(openmp.kmp_set_blocktime, openmp.kmp_get_blocktime())
            openmp.kmp_set_blocktime(1)
        yield
