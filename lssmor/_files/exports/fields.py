"""Fields on a mesh, in the VTK formats that ParaView opens."""

from __future__ import annotations

import os
import re
import xml.etree.ElementTree as ET
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._analysis.modes.search import Modes
from ..._base import checks
from ..._base.arrays import listing
from ..._base.errors import LssmorError, optional_import, warn
from ..._base.paths import check_output_file, check_writable, replacing, writes_here
from ..._model.labels import DIRECTIONS
from ..._model.system import SystemData, check_system

#: The directions that form one vector, with the ending of its name.
_VECTORS = {"": (1, 2, 3), "_rotation": (4, 5, 6)}
_SCALARS = {number: f"_{name.lower()}" for name, number in DIRECTIONS.items()}
#: VTK has reversed the order of its plain wedge's nodes, so that either order has a negative volume in some
#: release. Its Lagrange wedge has a deck's order in both. meshio cannot hold a quadratic wedge, which is
#: drawn through its corners.
_DRAWN_AS = dict.fromkeys(["wedge", "wedge15"], ("VTK_LAGRANGE_WEDGE", 6))
# meshio writes a name into the XML as it is.
_NAME = re.compile(r"[^\x00-\x1f\x7f-\U0010ffff<>&\"']+")
_STEP_FILE = re.compile(r"[0-9]+\.vtu")


def save_fields(
    path: str | os.PathLike[str], system: SystemData, fields: Any, *, times: Any = None, basis: Any = None
) -> None:
    """Write mode shapes, harmonic responses or a time series on a model's mesh, for ParaView.

    Translations become a vector under the field's name, and rotations one under "name_rotation". A single
    direction, such as a temperature, becomes a scalar. A complex field is written as "name_real",
    "name_imag" and "name_amplitude". Held nodes get zeros, and "node" holds each node's number.

    Parameters
    ----------
    path : path
        A .vtu file. For a time series it is a .pvd file, whose steps go into the folder "NAME_steps"
        beside it.
    system : StructuredSystem
        The full model, loaded with its mesh.
    fields : dict or Modes
        For each name, a vector with a value for each unknown. With `times` it may also be an array
        (len(times), unknowns), as `simulate` returns the states. Modes are named "mode_1", "mode_2" and on.
    times : array_like, optional
        The ascending times of a series, or the frequencies of a sweep.
    basis : Reduction or ndarray, optional
        What `reduce` returned, or its `V`, if the fields are those of the reduced model. They are then
        lifted one step at a time.

    Raises
    ------
    LssmorError
        If meshio is missing, the system has no mesh, a field has the wrong size, or the file cannot be
        written. Earlier files are then left as they were.
    """
    check_system(system)
    file = check_fields_path(path, system, series=times is not None)
    steps = None if times is None else _checked_times(times)
    basis = None if basis is None else _checked_basis(getattr(basis, "V", basis), system)
    arrays = _checked_fields(fields, system.order if basis is None else basis.shape[1], steps)
    if not writes_here(file, system.rank):
        return
    picture = _Picture(system, basis)
    if steps is None:
        with replacing(file) as temporary:
            picture.write(temporary, arrays)
        return
    folder = _steps_folder(file)
    with replacing(file) as index, replacing(folder) as temporary:
        temporary.mkdir()
        for k in range(len(steps)):
            picture.write(
                temporary / f"{k}.vtu", {name: x[k] if x.ndim == 2 else x for name, x in arrays.items()}
            )
        _write_index(index, folder.name, steps)


def check_fields_path(path: Any, system: SystemData, series: bool = False) -> Path:
    """Refuse what would keep the fields from being written, before they are computed."""
    optional_import("meshio", "mesh", "writing fields")
    if system.mesh is None or system.labels is None:
        hint = "Load it with mesh= (--mesh)"
        if system.validity.is_reduced:
            hint = "Give the full model, and in Python the reduction's V as basis="
        raise LssmorError(f"the system has no mesh. {hint}")
    file = check_output_file(path, system.files)
    if file.suffix.lower() != (".pvd" if series else ".vtu"):
        raise LssmorError(f"{file}: fields go to a .vtu file, or with times= to a .pvd file")
    if series:
        check_writable(folder := _steps_folder(file), system.files)
        if folder.exists() and not (
            folder.is_dir() and all(_STEP_FILE.fullmatch(x.name) for x in folder.iterdir())
        ):
            raise LssmorError(
                f"the steps would replace {folder}, which holds something else: choose another name"
            )
    return file


def _steps_folder(file: Path) -> Path:
    return file.with_name(f"{file.stem}_steps")


def _checked_times(times: Any) -> np.ndarray:
    steps = checks.array("times", times)
    if steps.ndim != 1 or not len(steps) or steps.dtype.kind == "c" or np.any(np.diff(steps) <= 0):
        raise LssmorError("times must be a vector of ascending real numbers")
    return steps


def _checked_basis(basis: Any, system: SystemData) -> np.ndarray:
    if not isinstance(basis, np.ndarray) or basis.ndim != 2 or len(basis) != system.order:
        got = f"shape {basis.shape}" if isinstance(basis, np.ndarray) else type(basis).__name__
        raise LssmorError(
            f"basis must be a reduction's V, with the model's {system.order} rows, but got {got}"
        )
    return basis


def _checked_fields(fields: Any, size: int, steps: np.ndarray | None) -> dict[str, np.ndarray]:
    if isinstance(fields, Modes):
        fields = {f"mode_{k + 1}": x for k, x in enumerate(fields.shapes.T)}
    if not isinstance(fields, Mapping):
        raise LssmorError(
            f"fields must be Modes, or a dict such as {{'first': x}}, got {type(fields).__name__}"
        )
    shapes = [(size,)] if steps is None else [(len(steps), size), (size,)]
    arrays = {}
    for name, given in fields.items():
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise LssmorError(
                f"the name of a field must be plain ASCII without <, >, & or quotes, got {name!r}"
            )
        values = checks.array(f"the field {name!r}", given)
        # A response to one input has a last axis of length 1.
        arrays[name] = values[..., 0] if values.shape in [(*shape, 1) for shape in shapes] else values
        if arrays[name].shape not in shapes:
            raise LssmorError(
                f"the field {name!r} has shape {values.shape}, but must have {shapes[0]}. A reduced model's "
                "fields need basis=result.V, and a series needs times="
            )
    return arrays


class _Picture:
    """Spreads vectors of unknowns over the nodes of the mesh, and writes them."""

    def __init__(self, system: SystemData, basis: np.ndarray | None) -> None:
        assert system.mesh is not None and system.labels is not None
        self._mesh, self._basis, labels = system.mesh, basis, system.labels
        self._points = np.where(labels.named, self._mesh.find(labels.nodes), -1)
        self._directions = np.where(self._points < 0, -1, labels.directions)
        present = set(np.unique(self._directions).tolist()) - {-1}
        self._groups: dict[str, tuple[int, ...]] = {end: x for end, x in _VECTORS.items() if present & set(x)}
        others = sorted(present - {k for x in _VECTORS.values() for k in x})
        self._groups |= {_SCALARS.get(k, f"_{k}") if len(present) > 1 else "": (k,) for k in others}
        if len(tied := self._mesh.dependent_nodes):
            warn(f"the export has no unknowns for the constrained {listing('node', tied)}, which get zeros")

    def write(self, path: Path, fields: Mapping[str, np.ndarray]) -> None:
        meshio, mesh = optional_import("meshio", "mesh", "writing fields"), self._mesh
        data = {"node": mesh.nodes}
        for name, x in fields.items():
            for label, values in self._arrays(name, x if self._basis is None else self._basis @ x).items():
                if data.setdefault(label, values) is not values:
                    raise LssmorError(
                        f"two arrays would be named {label!r}: give the field {name!r} another name"
                    )
        drawn = ((_DRAWN_AS.get(shape, (shape, None)), cells) for shape, cells in mesh.cells.items())
        blocks = [(shape, cells[:, :corners]) for (shape, corners), cells in drawn]
        meshio.write(path, meshio.Mesh(mesh.points, blocks, point_data=data), file_format="vtu")

    def _arrays(self, name: str, x: np.ndarray) -> dict[str, np.ndarray]:
        parts = {"_real": x.real, "_imag": x.imag, "_amplitude": abs(x)} if x.dtype.kind == "c" else {"": x}
        return {
            name + group + part: self._on_nodes(values, directions)
            for group, directions in self._groups.items()
            for part, values in parts.items()
        }

    def _on_nodes(self, x: np.ndarray, directions: tuple[int, ...]) -> np.ndarray:
        values = np.zeros((len(self._mesh.nodes), len(directions)))
        for column, direction in enumerate(directions):
            rows = self._directions == direction
            values[self._points[rows], column] = x[rows]
        return values if len(directions) > 1 else values[:, 0]


def _write_index(path: Path, folder: str, steps: np.ndarray) -> None:
    """ParaView's collection file, which gives each step its time."""
    root = ET.Element("VTKFile", type="Collection", version="0.1")
    collection = ET.SubElement(root, "Collection")
    for k, time in enumerate(steps.tolist()):
        ET.SubElement(collection, "DataSet", timestep=repr(time), part="0", file=f"{folder}/{k}.vtu")
    ET.indent(root)
    ET.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
