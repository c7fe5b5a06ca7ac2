"""A folder in which `parametrize` keeps each build as a saved model."""

from __future__ import annotations

import hashlib
import os
import warnings
from pathlib import Path
from typing import Any, cast

import numpy as np

from .._applications.geometry.builds import Values
from .._base.errors import LssmorError, LssmorWarning, warn
from .._base.paths import as_path, check_writable
from .._files.saved import metadata
from .._model.system import SystemData
from .._systems.system import StructuredSystem
from .load import load
from .save import save

# The longest file name in bytes, safely below the 255 that file systems take. A longer one is hashed.
_LONGEST_NAME = 200


class BuildFolder:
    """A folder of saved builds, each named after its values, as in "length=1.1,depth=0.02.npz"."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._folder = as_path("folder", path).resolve()
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise LssmorError(f"cannot keep builds in {self._folder}: {error.strerror}") from None
        check_writable(self._folder / "build.npz", ())

    def _file(self, values: Values) -> Path:
        name = ",".join(f"{name}={value!r}" for name, value in sorted(values.items()))
        if len(name.encode()) > _LONGEST_NAME:
            name = hashlib.sha256(name.encode()).hexdigest()
        return self._folder / f"{name}.npz"

    def holds(self, values: Values) -> bool:
        return self._file(values).exists()

    def get(self, values: Values, like: SystemData | None) -> SystemData | None:
        file = self._file(values)
        if not file.exists():
            return None
        if like is None and _needs_functions(file):
            # Only a build can supply the Python functions that the file lacks, so it is made again.
            return None
        names = metadata.unsaveable_terms(cast(StructuredSystem, like)) if like else []
        functions: dict[str, Any] = (
            {t.name: t.coefficient for t in like.all_terms if t.name in names} if like else {}
        )
        try:
            return load(file, coefficients=functions or None)
        except LssmorError as error:
            warn(f"a kept build cannot be read, and is made again: {error}")
            return None

    def put(self, values: Values, system: SystemData) -> None:
        with warnings.catch_warnings():
            # `save` warns of functions that a file cannot hold and of ranks that do not write. Both are fine.
            warnings.simplefilter("ignore", LssmorWarning)
            save(cast(StructuredSystem, system), self._file(values), fields=system.mesh is not None)


def _needs_functions(file: Path) -> bool:
    try:
        with np.load(file) as arrays:
            return '"coefficient": "callable"' in str(arrays[metadata.VARIABLE])
    except Exception:  # `load` says what is wrong with it
        return False
