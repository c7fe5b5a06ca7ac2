"""The settings that depend on whether a model has parameters."""

from __future__ import annotations

from dataclasses import dataclass

from ..._model.fixing import with_values
from ..._model.parameters.design_space import Coordinates, DesignSpace
from ..._model.system import System, SystemData
from .band import DEFAULT_POINTS

__all__ = ["Coordinates", "DesignSpace", "Variation", "in_the_middle"]

# The size of the first grid with parameters. It is coarser, since each value has a grid of its own.
_POINTS_PER_VALUE = 60
# With more parameters than this, two bases nearly always give a spurious pole at some corner.
_MOST_TWO_SIDED_PARAMETERS = 6
# A round's samples serve only some values of the parameters. So the error is estimated from a surrogate of
# at most this share of the size, and a sample's directions below this share of its strongest are dropped.
_EARLIER_SHARE, _WEAKEST_NEW_DIRECTION = 0.8, 0.3
# The factor by which the largest error may exceed the one that a search over the parameters finds.
_SEARCH_MARGIN = 1.03
# With more parameters than the first number, the training values miss most corners. The rankings then take
# the second number of random corners for each parameter.
_MOST_FULLY_TRAINED, _CORNERS_PER_PARAMETER = 5, 6
# The number of families that are ranked with parameters, where each costs sweeps at many values.
_FAMILIES = 7


@dataclass(frozen=True)
class Variation:
    """The choices that depend on whether a model has parameters. The defaults are for one that has none."""

    #: Whether poles, modes and static solutions move, so that what is fitted to one value fails at others.
    modes_move: bool = False
    #: Whether judging a small model takes sweeps at many values, which then cost more than large solves.
    sweeps_are_costly: bool = False
    #: Whether a symmetric model is projected with one basis, to keep it stable at all values.
    prefers_galerkin: bool = False
    #: The number of points in a grid that spans the band.
    grid_size: int = DEFAULT_POINTS
    #: The largest share of the surrogate's size that the one it is compared with may have.
    earlier_share: float = 1.0
    #: The share of a sample's strongest new direction below which others are dropped.
    weakest_new_direction: float = 0.0
    #: The factor by which the largest error may exceed the one that a search over the values finds.
    search_margin: float = 1.0
    #: The number of random corners whose solutions the rankings take, beside the training values'.
    ranked_corners: int = 0
    #: The number of families that are ranked, or None to leave that to their cost.
    families: int | None = None

    @classmethod
    def of(cls, system: SystemData) -> Variation:
        if not (count := len(system.ranges)):
            return cls()
        return cls(
            modes_move=True,
            sweeps_are_costly=True,
            prefers_galerkin=count > _MOST_TWO_SIDED_PARAMETERS,
            grid_size=_POINTS_PER_VALUE,
            earlier_share=_EARLIER_SHARE,
            weakest_new_direction=_WEAKEST_NEW_DIRECTION,
            search_margin=_SEARCH_MARGIN,
            ranked_corners=_CORNERS_PER_PARAMETER * count if count > _MOST_FULLY_TRAINED else 0,
            families=_FAMILIES,
        )


def in_the_middle(system: System) -> System:
    """The system with any parameters in the middle of their ranges."""
    return with_values(system, DesignSpace(system.ranges).centre)
