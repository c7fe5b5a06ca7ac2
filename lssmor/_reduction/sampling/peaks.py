"""The default method's rule for choosing the next points: the peaks of the error."""

from __future__ import annotations

import numpy as np

from ..space.search_space import SearchSpace
from .rules import Assessment, public_rule

# The position of the first sample, as a share of the grid. Most poles of a band lie in its upper decades.
_FIRST_POSITION = 0.7
# The rough number of points across the band that are tried in turn, if the first shows no response.
_FIRST_TRIES = 5


@public_rule
class WorstPeaks:
    """Chooses the local maxima of the error, the highest first."""

    def choose(self, space: SearchSpace, assessment: Assessment) -> list[int]:
        """Return indices into the points of `assessment`, for the search `space`."""
        if space.begun:
            return assessment.peaks(assessment.errors)
        count = len(assessment.s)
        first = int(_FIRST_POSITION * (count - 1))
        return np.roll(np.arange(count), -first)[:: max(1, count // _FIRST_TRIES)].tolist()
