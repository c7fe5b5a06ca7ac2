"""The layers of a shell's or a beam's node, as a displacement, a rotation and a deformation of its section.

A *slot* is one direction of one layer, and has the number 3 * layer + direction - 1. CalculiX exports the
slots in that order, without those that it has expressed by others. A direction is *bound* if the deck holds,
ties or loads it, so that the node has a value of its own there, which replaces the first layer's.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.arrays import unit
from ..._model.meaning.turning import rotation_axes
from .equations import ROUNDING

#: CalculiX ignores a held rotation of a shell whose axis has this cosine with the normal.
_DRILLING = 0.999
#: It eliminates no slot with a smaller coefficient, and it perturbs those of beams by this share.
_SMALLEST_PIVOT = 1e-5
#: Smaller entries of a singular vector are rounding, and dropping them keeps the change of unknowns sparse.
_SVD_NOISE = 3e-14


class Pattern(NamedTuple):
    """All that decides which slots of a node are exported, beside its held rotations."""

    #: The direction of each exported row.
    directions: tuple[int, ...]
    bound: tuple[int, ...]
    held: tuple[int, ...]


class SectionMotion(NamedTuple):
    """For several nodes, their rows in new unknowns: the free displacements, the rotations, and the rest."""

    #: As (nodes, rows, rows). The bound directions' own values are to be added.
    change: np.ndarray
    #: The direction of each new unknown, and -1 for a deformation, as (nodes, rows).
    directions: np.ndarray
    #: The three rotations in terms of those that are unknowns, as (nodes, 3, 3) with zero columns.
    rotations: np.ndarray


def section_motion(
    arms: np.ndarray, normals: np.ndarray, pattern: Pattern, held_axes: Sequence[np.ndarray] = ()
) -> SectionMotion | None:
    """The new unknowns of nodes with these layers, or None if CalculiX would have exported other rows.

    `held_axes` are the axes of held rotations, if there is only one node.
    """
    is_shell = arms.shape[1] < 4
    if held_axes:
        # A held rotation also ties the middle of a beam's sides to the corners.
        arms, held_axes = arms[:, :4], _in_plane(held_axes, normals[0]) if is_shell else held_axes
    count, layers = arms.shape[:2]
    corners = np.isin(np.arange(layers), (0, layers - 1) if is_shell else range(4))
    means = np.kron(corners, np.eye(3))
    middle = [2 + k for k in pattern.held if layers == 3]
    turning = [_mean_rotation(arms[0], corners, axis) for axis in held_axes]
    tied = np.vstack([means[[k - 1 for k in pattern.bound]], np.eye(3 * layers)[middle], *turning])
    for gone in _eliminated(turning, [k - 1 for k in pattern.bound] + middle, is_shell):
        slots = np.setdiff1d(np.arange(3 * layers), gone)
        if tuple(slots % 3 + 1) == pattern.directions and abs(np.linalg.det(unit(tied)[:, gone])) > ROUNDING:
            break
    else:
        return None
    spread = np.eye(3 * layers)[:, slots]
    spread[gone] = -np.linalg.inv(tied[:, gone]) @ tied[:, slots]

    swing = np.cross(np.eye(3)[:, None, None], arms).reshape(3, count, -1).transpose(1, 2, 0)
    barred = [normals] if is_shell else []
    axes, rotations = _free_rotations([*barred, *(unit(row @ swing) for row in turning)], count)
    free = [k for k in range(3) if k + 1 not in pattern.bound]
    rigid = np.concatenate([np.tile(np.eye(3)[:, free], (count, layers, 1)), swing @ rotations], axis=2)
    # A deformation has no share in the least-squares fit of a rigid motion to the corners.
    fits = unit((rigid.transpose(0, 2, 1) * np.repeat(corners, 3)) @ spread)
    deformations = np.linalg.svd(fits)[2][:, fits.shape[1] :] if fits.size else np.eye(len(slots))[None]
    deformations = np.where(abs(deformations) > _SVD_NOISE, deformations, 0)
    change = np.concatenate(
        [rigid[:, slots], np.broadcast_to(deformations, (count, *deformations.shape[1:])).transpose(0, 2, 1)],
        axis=2,
    )
    directions = np.full((count, len(slots)), -1)
    directions[:, : len(free)], directions[:, len(free) : fits.shape[1]] = np.add(free, 1), axes + 4
    # A displacement takes the place of the first row in its direction.
    places = [pattern.directions.index(k + 1) for k in free]
    order = np.argsort(places + [k for k in range(len(slots)) if k not in places])
    return SectionMotion(change[:, :, order], directions[:, order], rotations @ np.eye(3)[axes])


def _free_rotations(barred: list[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The axes whose rotations become unknowns, and all three in terms of those, given barred directions."""
    allowed = np.tile(np.eye(3), (count, 1, 1))
    if barred:
        stacked = np.stack(barred, axis=1)
        allowed -= np.linalg.pinv(stacked) @ stacked
    axes, rotations = rotation_axes(allowed, 3 - len(barred))
    return axes, np.where(abs(rotations) > ROUNDING, rotations, 0)


def _in_plane(axes: Sequence[np.ndarray], normal: np.ndarray) -> list[np.ndarray]:
    """The axes in a shell's plane about which CalculiX holds it, when the deck gives these."""
    axes = [axis for axis in axes if abs(axis @ normal) <= _DRILLING]
    if not axes:
        return []
    first = unit(axes[0] - normal * (axes[0] @ normal))
    return [first, np.cross(normal, first)][: len(axes)]


def _mean_rotation(arms: np.ndarray, corners: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The coefficient of each slot in the sum of the corners' angles about an axis."""
    swings = np.cross(axis, arms)
    squares = (swings**2).sum(axis=1, keepdims=True)
    counts = corners[:, None] & (squares > ROUNDING * squares.max())
    return np.where(counts, swings / np.where(counts, squares, 1), 0).ravel()


def _eliminated(turning: list[np.ndarray], gone: list[int], is_shell: bool) -> Iterator[list[int]]:
    """The slots that CalculiX may have eliminated: those in `gone`, and one for each held rotation.

    It takes the largest coefficient of the last layer that has one whose sign is not the first layer's.
    """
    if not turning:
        yield gone
        return
    table = turning[0].reshape(-1, 3)
    sizes = np.where(unit(table) * unit(table[0]) > ROUNDING, 0, abs(table))
    sizes.flat[gone] = 0
    last = len(table) - 1
    for layer in [last] if is_shell else range(last, 0, -1):
        if (largest := sizes[layer].max()) > _SMALLEST_PIVOT:
            for k in np.flatnonzero(sizes[layer] >= largest * (1 - 2 * _SMALLEST_PIVOT)):
                yield from _eliminated(turning[1:], [*gone, 3 * layer + int(k)], is_shell)
            return
