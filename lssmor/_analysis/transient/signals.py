"""Inputs as piecewise polynomials in time.

A function is sampled on each interval of the grid, and the interval is halved until a polynomial follows it.
So the steps are short around a jump or a kink, and their lengths are few: powers of two times the grid's.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._base.arrays import TINY
from ..._base.errors import warn
from .grid import TimeGrid

#: From times (k,) to values (k, channels).
Signal = Callable[[np.ndarray], np.ndarray]

_NODES = 0.5 + 0.5 * np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])  # Lobatto's
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_TO_LEGENDRE = np.linalg.inv(legvander(2 * _NODES - 1, len(_NODES) - 1))
# However coarse the grid, a function is sampled on at least so many pieces, to find short pulses.
_FEWEST_PIECES = 200
# The error is extrapolated from the decay of the Legendre coefficients. A small kink may hide beneath them,
# so no faster decay than this is assumed.
_FASTEST_DECAY = 0.01
# The error on a piece shorter than this share of its interval counts by its length. That ends the halving
# at a jump.
_SHORT = 1 / 16
# The halving stops, with a warning, after so many pieces and so many more for each interval.
_SPARE_PIECES, _PIECES_PER_INTERVAL = 300_000, 16


@dataclass(frozen=True, eq=False)
class Pieces:
    """A signal on consecutive pieces of time, which do not straddle the grid's times.

    `coefficients` (pieces, degree + 1, channels) are those of the powers of (t - start) / length.
    `intervals` tells in which interval of the grid each piece lies. `at_grid` is the signal at its times.
    """

    starts: np.ndarray
    lengths: np.ndarray
    intervals: np.ndarray
    coefficients: np.ndarray
    at_grid: np.ndarray

    @classmethod
    def of_samples(cls, grid: TimeGrid, samples: np.ndarray) -> Pieces:
        """Straight lines between the samples."""
        lines = np.stack([samples[:-1], np.diff(samples, axis=0)], axis=1)
        return cls(grid.t[:-1], grid.lengths, np.arange(len(lines)), lines, samples)

    @property
    def reported(self) -> np.ndarray:
        """Which pieces end on a time of the grid."""
        return np.append(np.diff(self.intervals) > 0, True)

    def merged(self, grid: TimeGrid, tol: float) -> Pieces:
        """Join the pieces of each interval where they lie on one polynomial, to `tol` of each peak."""
        count, powers = len(grid.lengths), self.coefficients.shape[1]
        if len(self.lengths) == count:
            return self
        firsts = np.searchsorted(self.intervals, np.arange(count))
        lasts = np.append(firsts[1:], len(self.lengths)) - 1
        # Positions and lengths are measured in intervals of the grid.
        shares = self.lengths / grid.lengths[self.intervals]
        places = np.cumsum(shares) - shares
        nodes = np.arange(count)[:, None] + _NODES
        owners = (np.searchsorted(places, nodes, side="right") - 1).clip(firsts[:, None], lasts[:, None])
        within = ((nodes - places[owners]) / shares[owners])[..., None] ** np.arange(powers)
        whole = _TO_POWERS @ np.einsum("knp,knpc->knc", within, self.coefficients[owners])
        own = _NODES[:, None] ** np.arange(powers) @ self.coefficients
        x = (places - self.intervals)[:, None] + shares[:, None] * _NODES
        misfits = abs(x[..., None] ** np.arange(powers) @ whole[self.intervals] - own)
        fits = (misfits <= tol * abs(own).max(axis=(0, 1))).all(axis=(1, 2))
        merges = np.logical_and.reduceat(fits, firsts) & (lasts > firsts)
        lengths, coefficients, kept = self.lengths.copy(), self.coefficients.copy(), ~merges[self.intervals]
        heads = firsts[merges]
        lengths[heads], coefficients[heads], kept[heads] = grid.lengths[merges], whole[merges], True
        return Pieces(
            self.starts[kept], lengths[kept], self.intervals[kept], coefficients[kept], self.at_grid
        )


def interpolated(grid: TimeGrid, samples: np.ndarray) -> Signal:
    return lambda times: np.column_stack([np.interp(times, grid.t, column) for column in samples.T])


def with_jumps(times: np.ndarray, samples: np.ndarray) -> Callable[[float], np.ndarray]:
    """The function of one time that joins samples by straight lines, and jumps where a time is repeated.

    At a jump it has the earlier value. The jumps lie on the grid of the distinct times, where `resolved`
    follows them exactly.
    """
    distinct, places = np.unique(times, return_inverse=True)
    knots = TimeGrid.of(distinct).t[places].tolist()

    def function(time: float) -> np.ndarray:
        k = min(bisect_left(knots, time), len(knots) - 1)
        if k == 0 or time >= knots[k]:
            return samples[k]
        share = (time - knots[k - 1]) / (knots[k] - knots[k - 1])
        return samples[k - 1] + share * (samples[k] - samples[k - 1])

    return function


def resolved(signal: Signal, grid: TimeGrid, tol: float, may_hide_pulses: bool) -> Pieces:
    """Pieces on which polynomials follow each channel to `tol` of its peak. An infinite `tol` halves none."""
    longest = grid.span / _FEWEST_PIECES if may_hide_pulses and np.isfinite(tol) else np.inf
    parts = 2 ** np.ceil(np.log2(np.maximum(grid.lengths / longest * (1 - 1e-9), 1))).astype(int)
    intervals, firsts = np.repeat(np.arange(len(parts)), parts), np.append(0, np.cumsum(parts))
    lengths = (grid.lengths / parts)[intervals]
    starts = grid.t[intervals] + lengths * (np.arange(len(lengths)) - firsts[intervals])
    # At first, neighbours share the sample between them, which is the cheap way for a smooth function.
    edges = signal(np.append(starts, grid.t[-1]))
    inside = _sampled(signal, starts[:, None] + lengths[:, None] * _NODES[1:-1])
    values = np.concatenate([edges[:-1, None], inside, edges[1:, None]], axis=1)
    peaks, rounding = abs(values).max(axis=(0, 1)) + TINY, 16 * np.spacing(abs(grid.t).max())
    done = _misfits(values, peaks) <= (tol if np.isfinite(tol) else 0)
    found = [(starts[done], lengths[done], intervals[done], values[done])]
    starts, lengths, intervals = starts[~done], lengths[~done], intervals[~done]
    spare = _SPARE_PIECES + _PIECES_PER_INTERVAL * len(parts)
    while len(starts):
        # Sampled just inside its ends, a piece is smooth where the function jumps on one of them.
        margins = np.minimum(rounding, lengths / 1e3)[:, None]
        values = _sampled(signal, starts[:, None] + margins + (lengths[:, None] - 2 * margins) * _NODES)
        peaks = np.maximum(peaks, abs(values).max(axis=(0, 1)))
        misfits = _misfits(values, peaks) * np.minimum(lengths / grid.lengths[intervals] / _SHORT, 1)
        done = (misfits <= tol) | (lengths < 1e3 * rounding)
        spare -= len(starts)
        if 2 * np.sum(~done) > max(spare, 0):
            warn(
                f"an input is too rough to follow to tol = {tol:g}: near t = {starts[misfits.argmax()]:g} "
                f"it is still off by {misfits.max():.0e} of its peak. Give noise as samples"
            )
            done[:] = True
        found.append((starts[done], lengths[done], intervals[done], values[done]))
        starts = np.column_stack([starts, starts + lengths / 2])[~done].ravel()
        lengths, intervals = np.repeat(lengths[~done] / 2, 2), np.repeat(intervals[~done], 2)
    starts, lengths, intervals, values = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.lexsort((starts, intervals))
    return Pieces(starts[order], lengths[order], intervals[order], _TO_POWERS @ values[order], edges[firsts])


def _sampled(signal: Signal, times: np.ndarray) -> np.ndarray:
    values = signal(times.ravel())
    return values.reshape(*times.shape, values.shape[1])


def _misfits(values: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """How far each piece's polynomial is from the function, in its worst channel."""
    sizes = abs(_TO_LEGENDRE @ values) / peaks
    low, high = sizes[:, 1] + sizes[:, 2], sizes[:, 3] + sizes[:, 4]
    return (high * np.maximum(high / (low + high + TINY), _FASTEST_DECAY)).max(axis=1, initial=0)
