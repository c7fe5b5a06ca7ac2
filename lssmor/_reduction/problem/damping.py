"""The interface through which the core handles damping that is not in the matrices."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._solvers.operator import Operator
from ..._solvers.small import SmallModel
from .band import Band
from .scale import ErrorScale


class Damping:
    """The base class, for a model whose matrices hold all its damping. It adds none.

    A subclass stands for damping that only small models can be given, as modal damping. The full model is
    then sampled without it, along the lines that this object names.
    """

    is_in_matrices = True
    #: The value that identifies this damping in a checkpoint.
    key: float | str | None = None
    #: Whether it is a function of the user's, which may differ from mode to mode and from run to run.
    varies = False

    def check(self, operator: Operator, band: Band, *, undamped: bool, driven: bool, two_sided: bool) -> None:
        """Raise LssmorError unless the model can take this damping."""

    def line(self, band: Band) -> Band | None:
        """The line on which to sample the full model in place of the band, or None for the band itself."""
        return None

    def further_line(
        self, model: SmallModel, band: Band, least: np.ndarray, goal: float
    ) -> tuple[Band, ErrorScale] | None:
        """A second line to sample, with its error scale, or None.

        It is needed if an error there could cause one above `goal` times `least` on the band.
        """
        return None

    def applied_to(self, model: SmallModel) -> SmallModel:
        """The small model as it responds with the damping."""
        return model

    def matrix(self, model: SmallModel) -> np.ndarray:
        """The matrix E that this damping adds to a small model."""
        return np.zeros((model.order, model.order))

    def ratios(self, omega: np.ndarray) -> np.ndarray:
        """The damping ratios that it adds to modes of these natural frequencies, in rad/s."""
        return np.zeros(len(omega))

    def described(self, band: Band) -> tuple[str, dict[str, Any]] | None:
        """A remark on it for the user, and entries for the reduced model's `info`."""
        return None
