"""Parts and assemblies: `assemble`, `place`, `tie` and `recover`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._applications.assembly.joining import joined
from .._applications.assembly.meaning import check_own_shakers
from .._applications.assembly.placing import placed
from .._applications.assembly.ports import with_inputs_at, with_outputs_as, with_outputs_at
from .._applications.assembly.tying import tied
from .._applications.assembly.unknowns import with_fixed
from .._base import checks
from .._base.errors import LssmorError
from .._model.ports import OUTPUT_KINDS
from .._model.shaker import on_shaker
from .._model.system import check_system
from .._systems.fields import checked_states
from .._systems.system import StructuredSystem


def assemble(
    parts: Iterable[StructuredSystem],
    *,
    inputs: Any = None,
    outputs: Any = None,
    fixed: Any = None,
    base_acceleration: Any = None,
    output_kind: str | None = None,
) -> StructuredSystem:
    """Join parts at their equal labels.

    Unknowns with the same label become one unknown, on which the parts' forces add up. An unknown without
    a label, such as an inner unknown of a superelement, never joins another. Parameters of the same name
    are one parameter.

    Parameters
    ----------
    parts : list of StructuredSystem
        Systems with labels: full parts, superelements, other assemblies, or springs, masses and dampers.
    inputs, outputs : list of str, optional
        Further ports, which come after those of the parts: a load on each of these labels, and the value
        of each. A whole node, as "17", or a node set gives one for each of its directions. A label may
        also lie inside a superelement or on a tied face.
    fixed : list of str, optional
        Labels, whole nodes or node sets that a support holds. They are no unknowns of the assembly.
    base_acceleration : {"x", "y", "z", "rx", "ry", "rz"} or list of those, optional
        Puts the whole assembly on one shaker, with an input for each of these motions of all supports: along
        an axis, or about it through the origin. They come after the parts' inputs and before `inputs`. The
        unknowns and the outputs are then relative to the base. A rotation needs the meshes of the parts.
    output_kind : {"displacement", "velocity", "acceleration", "absolute-acceleration"}, optional
        What all outputs measure. The last adds the base's own acceleration, as an accelerometer does.

    Returns
    -------
    StructuredSystem
        A sparse system, which can be solved, simulated, saved or reduced again. Its unknowns are in the
        order of their first appearance, and its inputs and outputs are those of the parts, one part after
        another. It has the parts' structure where they share one. First-order parts join second-order
        ones as dampers and springs. Its mesh is that of all parts, each shifted to meet the others at its
        joints. Ports keep their names, and a name that several parts have gets the prefix ``part0_`` and so
        on.

    Raises
    ------
    LssmorError
        If a part has no labels, if some parts share no label with the rest, or if a parameter has two ranges.

    Warns
    -----
    LssmorWarning
        If one part has a label that another lost when it was reduced or tied, or if two parts join at nodes
        that lie differently in their meshes. Also if parts have shakers of their own that do not move the
        assembly as one.

    See Also
    --------
    place, tie, recover

    Examples
    --------
    >>> import lssmor
    >>> mass = lssmor.second_order(M=[[2.0]], B="1:3", C="1:3", labels=["1:3"])
    >>> spring = lssmor.second_order(K=[[8.0]], labels=["1:3"])
    >>> print(abs(lssmor.assemble([mass, spring]).poles()).round(6))
    [2. 2.]
    """
    if not isinstance(parts, Iterable) or isinstance(parts, str | Mapping) or not (parts := list(parts)):
        raise LssmorError("assemble takes a list of one or more systems, as in assemble([first, second])")
    whole = joined(parts)
    if base_acceleration is None:
        check_own_shakers(parts)
    if fixed is not None:
        whole = with_fixed(whole, fixed)
    if outputs is not None:
        whole = with_outputs_at(whole, outputs)
    if output_kind is not None:
        whole = with_outputs_as(whole, checks.choice("output_kind", output_kind, OUTPUT_KINDS))
    whole = on_shaker(whole, base_acceleration, absolute=output_kind == "absolute-acceleration")
    return whole if inputs is None else with_inputs_at(whole, inputs)


def place(
    part: StructuredSystem,
    *,
    nodes: Mapping[int, int] | None = None,
    offset: int = 0,
    labels: Any = None,
    rotation: Any = None,
    translation: Any = None,
) -> StructuredSystem:
    """Make another instance of a part, under other labels, turned and shifted.

    The part is turned first, then shifted, and then renamed. Its mesh and its fields go with it.

    Parameters
    ----------
    part : StructuredSystem
        A system with labels, full or reduced.
    nodes : dict, optional
        New numbers for some nodes, as ``{old: new}``.
    offset : int
        Is added to the number of every other node.
    labels : dict or list, optional
        New labels for single unknowns, as ``{"17:1": "40:2"}``, or a list with a label for every unknown.
    rotation : array or scipy.spatial.transform.Rotation, optional
        The orthogonal matrix R, 3 x 3 or 2 x 2, that takes a point p of the part to R p. It may mirror.
        Directions 1 to 3 are taken as displacements along the axes, and 4 to 6 as rotations about them.
        Inputs and outputs turn with the part.
    translation : array, optional
        Is added to every point after the rotation. It changes no matrix, but places the mesh, and the mass
        for a base that rotates.

    Returns
    -------
    StructuredSystem

    Raises
    ------
    LssmorError
        If two unknowns get one label, or if the rotation mixes a node's directions with one that it lacks.

    Examples
    --------
    >>> import lssmor
    >>> spring = lssmor.second_order(K=[[1, -1], [-1, 1]], labels=["1:1", "2:1"])
    >>> lssmor.place(spring, nodes={1: 2}, offset=10, rotation=[[0, -1], [1, 0]]).labels
    ['2:2', '12:2']
    """
    return placed(part, nodes, offset, labels, rotation, translation)


def tie(
    part: StructuredSystem,
    face: Any,
    node: int,
    *,
    kind: str = "rigid",
    at: Any = None,
    coordinates: Any = None,
    weights: Any = None,
) -> StructuredSystem:
    """Tie a face of a part to one new reference node, which can then be the interface.

    The reference node has six unknowns: displacements 1 to 3, and rotations 4 to 6. In a plane model it
    has three, on a single node of a shell five, and for a face of temperatures one. A row of a solid's nodes
    along an axis leaves the rotation about it open: the tie is then a hinge, and warns.

    Parameters
    ----------
    part : StructuredSystem
        A system with labels.
    face : list or str
        Node numbers, labels, or the name of a node set of the part's mesh.
    node : int
        The number of the reference node, which the part must not have yet.
    kind : {"rigid", "average"}
        With "rigid" the face moves as a rigid body with the node, as under Nastran's RBE2. With "average"
        it deforms freely, and the node follows the rigid motion that fits it best, as under RBE3.
    at : array, optional
        Where the reference node lies. The default is the weighted centre of the face's nodes.
    coordinates : dict or array, optional
        The positions of the face's nodes, by node number or as rows in the order of `face`. The default
        is those of the part's mesh.
    weights : dict or array, optional
        For "average", each node's weight in the fit, such as its share of the area. They default to 1.

    Returns
    -------
    StructuredSystem
        The reference node's unknowns come last, and the face's labels are gone. Inputs and outputs keep
        their meaning, and `recover` gives the part's own field.

    Raises
    ------
    LssmorError
        If positions are missing, or if a solid's nodes lie on a slanted line and so leave a rotation open.

    Examples
    --------
    >>> import numpy as np, lssmor
    >>> feet = lssmor.second_order(K=np.eye(4), labels=["1:1", "1:2", "2:1", "2:2"])
    >>> plate = lssmor.tie(feet, [1, 2], 9, coordinates=[[-2, 0], [2, 0]])
    >>> print(plate.labels, plate.matrices["K"].diagonal())
    ['9:1', '9:2', '9:6'] [2. 2. 8.]
    """
    return tied(part, face, node, kind, at, coordinates, weights)


def recover(system: StructuredSystem, x: Any) -> list[np.ndarray]:
    """Compute the full field of each part from the unknowns of an assembly.

    It undoes every `assemble`, `place`, `tie` and `reduce` that led to `system`. A model that was saved
    without ``fields=True`` does not hold those steps, and gets its own unknowns back.
    `StructuredSystem.field` gives the same values on one mesh, along the axes of the assembly.

    Parameters
    ----------
    system : StructuredSystem
        An assembly, a reduced model, or a placed or tied part.
    x : array, shape (order,) or (order, k)
        Its unknowns, such as a static solution or mode shapes. Transpose the states of `simulate`.

    Returns
    -------
    list of ndarray
        One field for each original part, in the order in which they were assembled. Its rows are those of
        that part, along the part's own axes. Under a distributed solver they are this rank's rows.

    Raises
    ------
    LssmorError
        If `x` does not have a row for each unknown.

    Examples
    --------
    >>> import lssmor
    >>> spring = lssmor.second_order(K=[[1, -1], [-1, 1]], labels=["1:1", "2:1"])
    >>> chain = lssmor.assemble([spring, lssmor.place(spring, offset=1)])
    >>> print(*lssmor.recover(chain, [10, 20, 30]))
    [10. 20.] [20. 30.]
    """
    check_system(system)
    states = checked_states(system, x)
    fields = system.recovery.right.times_by_block(states.reshape(len(states), -1))
    return [field.reshape(len(field), *states.shape[1:]) for field in fields]
