"""Fields on a mesh, in the VTK formats that ParaView opens."""

from __future__ import annotations

import os
import re
import xml.etree.ElementTree as ET
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._analysis.modes.search import Modes
from ..._base import checks
from ..._base.errors import LssmorError, optional_import
from ..._base.paths import check_output_file, check_writable, replacing, writes_here
from ..._model.meaning.fields import NodeFields
from ..._model.system import SystemData, check_system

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
        A model with a mesh: a full or a reduced one, a superelement or an assembly.
    fields : dict or Modes
        For each name, a vector with a value for each unknown. With `times` it may also be an array
        (len(times), unknowns), as `simulate` returns the states. Modes are named "mode_1", "mode_2" and on.
    times : array_like, optional
        The ascending times of a series, or the frequencies of a sweep.
    basis : Reduction or ndarray, optional
        What `reduce` returned, or its `V`, if `system` is the full model and the fields are those of the
        reduced one. Giving the reduced model as `system` does the same.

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
    writes = writes_here(file, system.rank)
    if not writes and not system.recovery.right.is_split:
        return
    picture, count = _Picture(system, basis), 1 if steps is None else len(steps)
    frames = (
        picture.arrays({name: x[k] if x.ndim == 2 else x for name, x in arrays.items()}) for k in range(count)
    )
    if not writes:
        # The rank that writes needs this one's rows of the basis for each frame.
        deque(frames, maxlen=0)
    elif steps is None:
        with replacing(file) as temporary:
            picture.write(temporary, next(frames))
    else:
        folder = _steps_folder(file)
        with replacing(file) as index, replacing(folder) as temporary:
            temporary.mkdir()
            for k, frame in enumerate(frames):
                picture.write(temporary / f"{k}.vtu", frame)
            _write_index(index, folder.name, steps)


def check_fields_path(path: Any, system: SystemData, series: bool = False) -> Path:
    """Refuse what would keep the fields from being written, before they are computed."""
    optional_import("meshio", "mesh", "writing fields")
    if system.mesh is None:
        hint = "Load it with mesh= (--mesh)"
        if system.validity.is_reduced:
            hint = "Load the full model with its mesh, and save the reduced one with fields=True (--fields)"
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
                "fields need that model or basis=result.V, and a series needs times="
            )
    return arrays


class _Picture:
    """Spreads vectors of unknowns over the nodes of the mesh, and writes them."""

    def __init__(self, system: SystemData, basis: np.ndarray | None) -> None:
        assert system.mesh is not None
        self._mesh, self._basis, self._fields = system.mesh, basis, NodeFields(system.recovery, system.mesh)

    def arrays(self, fields: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The point data for some vectors of unknowns."""
        data = {"node": self._mesh.nodes}
        for name, x in fields.items():
            for label, values in self._arrays(name, x if self._basis is None else self._basis @ x).items():
                if data.setdefault(label, values) is not values:
                    raise LssmorError(
                        f"two arrays would be named {label!r}: give the field {name!r} another name"
                    )
        return data

    def write(self, path: Path, data: Mapping[str, np.ndarray]) -> None:
        meshio, mesh = optional_import("meshio", "mesh", "writing fields"), self._mesh
        drawn = ((_DRAWN_AS.get(shape, (shape, None)), cells) for shape, cells in mesh.cells.items())
        blocks = [(shape, cells[:, :corners]) for (shape, corners), cells in drawn]
        meshio.write(path, meshio.Mesh(mesh.points, blocks, point_data=dict(data)), file_format="vtu")

    def _arrays(self, name: str, x: np.ndarray) -> dict[str, np.ndarray]:
        fields = self._fields.of(x[:, None])
        arrays: dict[str, np.ndarray] = {}
        for kind, field in fields.items():
            is_main = kind == "displacement" or (len(fields) == 1 and kind != "rotation")
            stem, values = name if is_main else f"{name}_{kind}", field[..., 0]
            parts = {"_real": values.real, "_imag": values.imag, "_amplitude": abs(values)}
            arrays |= (
                {stem + end: X for end, X in parts.items()} if values.dtype.kind == "c" else {stem: values}
            )
        return arrays


def _write_index(path: Path, folder: str, steps: np.ndarray) -> None:
    """ParaView's collection file, which gives each step its time."""
    root = ET.Element("VTKFile", type="Collection", version="0.1")
    collection = ET.SubElement(root, "Collection")
    for k, time in enumerate(steps.tolist()):
        ET.SubElement(collection, "DataSet", timestep=repr(time), part="0", file=f"{folder}/{k}.vtu")
    ET.indent(root)
    ET.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
