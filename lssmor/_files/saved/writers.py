"""Writing a whole model as .npz, as .mat or as a folder of Matrix Market files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.errors import LssmorError
from ..._model.system import SystemData
from ..formats.numpy_files import CSR_PARTS
from ..reading.source import blaming
from ..reading.text import decode
from . import metadata


def holds_only_a_saved_model(folder: Path) -> bool:
    present, file = {entry.name for entry in folder.iterdir()}, folder / metadata.FILE_NAME
    if not file.is_file():
        return not present
    with blaming(file):
        names = metadata.matrix_names(metadata.parse(decode(file.read_bytes())))
    return present <= {file.name, *(f"{name}.mtx" for name in names)}


def _write_npz(system: SystemData, path: Path) -> None:
    text, matrices = metadata.contents(system)
    arrays: dict[str, Any] = {metadata.VARIABLE: np.array(text)}
    for name, A in matrices.items():
        arrays |= {f"{name}.{part}": getattr(A, part) for part in CSR_PARTS} if sp.issparse(A) else {name: A}
    with open(path, "wb") as file:
        np.savez_compressed(file, **arrays)


def _write_mat(system: SystemData, path: Path) -> None:
    import scipy.io

    # These variables are for a MATLAB user. `load` takes their values from the JSON text.
    numbers = {
        **system.parameters,
        **{key: system.info.get(key) for key in ("band", "tol", "error_estimate", "converged")},
    }
    variables = {key: value for key, value in numbers.items() if np.asarray(value).dtype.kind in "biufc"}
    text, matrices = metadata.contents(system)
    variables |= {name: sp.csc_array(A) if sp.issparse(A) else A for name, A in matrices.items()}
    variables[metadata.VARIABLE] = text
    with open(path, "wb") as file:
        try:
            scipy.io.savemat(file, variables, do_compression=True)
        except (scipy.io.matlab.MatWriteError, OverflowError):
            raise LssmorError("a matrix is over the 4 GiB that a .mat file takes: save to .npz") from None


def write_folder(system: SystemData, path: Path) -> None:
    import scipy.io

    text, matrices = metadata.contents(system)
    path.mkdir()
    for name, A in matrices.items():
        with open(path / f"{name}.mtx", "wb") as file:
            scipy.io.mmwrite(
                file, sp.coo_array(A) if sp.issparse(A) else A.copy(), precision=17, symmetry="general"
            )
    (path / metadata.FILE_NAME).write_text(text + "\n", encoding="utf-8")


WRITERS = {".npz": _write_npz, ".mat": _write_mat}
