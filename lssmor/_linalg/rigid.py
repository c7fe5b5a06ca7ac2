"""Whether a mode is rigid: whether only rounding has moved its eigenvalue off 0.

A mode's softness is its stiffness y^T K x over its bulk |y|^T |K| |x|. It does not depend on the units of
the unknowns or of the equations, and rounding K's entries by some share changes it by at most that share.
"""

from __future__ import annotations

import numpy as np

from .._base.arrays import EPS
from .._base.ranks import RowLayout

# A softness below this cannot be told from 0 in double precision.
_DOUBLE_ROUNDING = 4 * EPS
#: The softness that an export with 14 digits leaves, and the most that one with 12 does.
FINE_ROUNDING, COARSE_ROUNDING = 1e-13, 1e-11
#: The most that is put down to rounding, in a matrix whose entries are seen to have few digits.
FILE_ROUNDING = 1e-9
# A negative softness shows the size of the rounding. Other rigid modes may be off by so many times as much.
_SPREAD = 30
# A soft mount or a slender beam can be as soft as rounding. A rigid mode also lies this far below the others.
_GAP = 1e-4
# So many entries of a matrix are looked at to tell its digits.
_SAMPLED_ENTRIES = 50


def are_rigid(softness: np.ndarray, sizes: np.ndarray, top: float, few_digits: bool = False) -> np.ndarray:
    """Which of these modes are rigid.

    `softness` is negative where a stiffness is known to be. `sizes` are the moduli of the eigenvalues, and
    `top` is the highest eigenvalue of interest. `few_digits` is what `has_few_digits` says of K.
    """
    is_rounding = softness >= -(FILE_ROUNDING if few_digits else COARSE_ROUNDING)
    rounding = max(FINE_ROUNDING, -_SPREAD * softness[is_rounding].min(initial=0))
    first_elastic = sizes[softness > rounding].min(initial=top)
    is_certain = (softness >= -COARSE_ROUNDING) & (softness <= _DOUBLE_ROUNDING)
    return is_certain | (is_rounding & (softness <= rounding) & (sizes <= _GAP * first_elastic))


def are_rigid_poles(poles: np.ndarray, scale: float, degree: int, few_digits: bool = False) -> np.ndarray:
    """`are_rigid` for poles without shapes, of a model with powers of s up to `degree`.

    The frequency `scale` stands in for the bulk. A pole that grows has a negative stiffness.
    """
    sizes = (abs(poles) / scale) ** degree
    return are_rigid(np.where(poles.real > 0, -sizes, sizes), sizes, 1.0, few_digits)


def has_few_digits(sizes: np.ndarray, layout: RowLayout) -> bool:
    """Whether these sizes of entries seem to come from text of up to 14 digits, or single precision."""
    entries = sizes[:: 1 + len(sizes) // _SAMPLED_ENTRIES].ravel()
    printed = np.array([float(f"{x:.13e}") for x in entries])
    with np.errstate(over="ignore"):
        single = entries.astype(np.float32) == entries
    return layout.all(np.all(single | (abs(printed - entries) <= 2 * EPS * entries)))
