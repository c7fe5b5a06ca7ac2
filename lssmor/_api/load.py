"""`load`: from files to a system."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from .._base import checks
from .._base.errors import LssmorError, warn
from .._base.paths import as_path
from .._base.ranks import as_communicator, fail_together
from .._files.circuits.detection import is_circuit, load_circuit
from .._files.loading.discovery import role_of
from .._files.loading.model_source import ModelSource
from .._files.loading.options import Options
from .._files.reading.source import blaming
from .._systems.system import StructuredSystem


def load(
    path: str | os.PathLike[str] | None = None,
    *,
    structure: str | None = None,
    damping: str | None = None,
    rayleigh: Any = None,
    loss_factor: float | None = None,
    output_kind: str | None = None,
    base_acceleration: Any = None,
    mesh: str | os.PathLike[str] | None = None,
    net: Any = None,
    inputs: Any = None,
    outputs: Any = None,
    base: int | None = None,
    collocated: bool | None = None,
    triangle: str | None = None,
    format: str | None = None,
    coefficients: Any = None,
    comm: Any = None,
    **matrices: Any,
) -> StructuredSystem:
    """Read a system from a saved model, an export of matrices, a TOML model file or a netlist.

    What it concluded is in ``system.info["notes"]``. Where an export names its unknowns, the system has
    `labels`, and its inputs and outputs may be left out.

    Parameters
    ----------
    path : path, optional
        A file, a folder, or the common beginning of several files' names, such as a CalculiX job's.
    structure : {"first-order", "second-order"}, optional
        Needed where the matrices' names do not tell. A first-order model of M and K is M x' + K x = B u,
        as with a heat capacity and a conductivity.
    damping : {"C", "D", "E", "none"}, optional
        Which matrix is the damping, where the shapes do not tell.
    rayleigh : (a, b), optional
        Sets the damping aM + bK.
    loss_factor : float, optional
        A loss factor eta makes the stiffness K (1 + i eta).
    output_kind : {"displacement", "velocity", "acceleration", "absolute-acceleration"}, optional
        What the outputs measure. On a moving base all but the last are relative to the base.
    base_acceleration : {"x", "y", "z", "rx", "ry", "rz"}, list of those, or array, optional
        Makes the acceleration of the supports the input, as in `second_order`. A rotation is about an axis
        through the origin, and needs the mesh.
    mesh : path, optional
        An Abaqus or CalculiX deck (.inp), or a file that meshio reads. It becomes ``system.mesh``, for
        `save_fields` and for node sets. A CalculiX export takes the job's deck beside it unasked.
    net : str or list of str, optional
        The net of a SPEF file, or several, with the capacitors that couple them. Their pins are the ports.
    inputs, outputs : list, optional
        Degrees of freedom: labels "node:direction", node sets of the mesh as "TIP" or "TIP:3", or indices
        of the files' rows. For a netlist or SPEF they are the names of nodes or pins.
    base : {0, 1}, optional
        The number from which indices count.
    collocated : bool, optional
        Takes C = B^T.
    triangle : {"mirror", "keep"}, optional
        What to do with matrices that hold one triangle but are not marked symmetric.
    format : str, optional
        For a plain table that can be read in two ways. The error names the choices.
    coefficients : dict, optional
        The Python functions of a saved model, by the name of their matrix.
    comm : communicator, optional
        Makes the call collective. Each rank then reads only its rows of PETSc binary files.
    **matrices : path or matrix
        Matrices one by one, as in ``K="stiffness.mtx"`` or ``B=array``. They replace those under `path`.

    Returns
    -------
    StructuredSystem

    Raises
    ------
    LssmorError
        If a file is missing or damaged, the files leave open what a matrix is, or the mesh does not match
        the matrices. The message names the option that settles it.

    Examples
    --------
    >>> import lssmor
    >>> system = lssmor.load(M=[[2.0]], K=[[8.0]], inputs=[1], outputs=[1], base=1)
    >>> print(system.structure, system.transfer_function([0]).item().real)
    second-order 0.125
    """
    comm = as_communicator(comm)
    options = Options(
        structure=structure,
        damping=damping,
        rayleigh=rayleigh,
        inputs=inputs,
        outputs=outputs,
        base=base,
        collocated=collocated,
        triangle=triangle,
        loss_factor=loss_factor,
        output_kind=output_kind,
        base_acceleration=base_acceleration,
        mesh=mesh,
    )
    with fail_together(comm):
        options.check()
        checks.no_unknown_options("load", [name for name in matrices if role_of(name) is None])
        if path is None and not matrices:
            raise LssmorError(
                "load needs a path, or matrices by name, as in load(A='A.mtx', B='B.mtx', C='C.mtx')"
            )
        if path is not None and (file := as_path("path", path)).is_file() and is_circuit(file):
            other_options = set(options.given()) - {"inputs", "outputs", "collocated"}
            if any((other_options, matrices, format, coefficients)):
                raise LssmorError(
                    f"{path} is a netlist: of the options, only net, inputs, outputs and collocated apply"
                )
            return load_circuit(file, net, inputs, outputs, bool(collocated))
        if net is not None:
            raise LssmorError(f"net is for SPEF files, and there is no such file {path or 'given'}")
        source = ModelSource(format, comm, options)
        if path is not None:
            source.open(as_path("path", path))
        if source.saved is not None and (matrices or set(options.given()) - {"mesh"}):
            raise LssmorError(f"{path} is a saved model, which loads as it is: options do not apply")
        if source.saved is None and coefficients is not None:
            raise LssmorError(
                "coefficients is for models that lssmor saved; use a TOML model file for others"
            )
        source.add(matrices)
        source.open_mesh()
    with blaming(source.files[0] if path is None and source.files else Path(path or "the matrices")):
        system = source.build(coefficients)
    if source.unused:
        warn(f"{path or 'the model'}: not used: {', '.join(source.unused)}")
    info = {**source.info, "notes": tuple(source.notes)}
    return system.labelled(info, files=tuple(source.files))
