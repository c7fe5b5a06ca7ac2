"""The stationary response to random inputs: its spectral density, and its root mean square."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import TINY
from .._base.errors import LssmorError, SingularShiftError, warn
from .._base.units import unit_factor
from .._linalg.rigid import are_rigid_poles
from .._model.system import SystemData, check_fixed, check_ports
from .._solvers.registry import choose_solver
from .stability.poles import poles

#: The integral takes thousands of frequencies, each of which costs a larger model a factorisation.
_LARGEST_ORDER = 3000
#: Above this order the poles cost more than they save, and the refinement alone finds the peaks.
_LARGEST_WITH_POLES = 600
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
#: The error of a panel, relative to its own integral or to a hundredth of the whole.
_TOLERANCE = 1e-7
#: Where rounding in H keeps panels from that tolerance, their error is accepted up to this share.
_ACCEPTED = 1e-4
_MOST_HALVINGS, _MOST_PANELS = 36, 20_000
#: A smaller damping ratio cannot be told from 0.
_UNDAMPED = 1e-11
#: The entries of H that are held at once.
_ENTRIES_AT_ONCE = 2**21

Density = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Spectrum:
    """A table of the inputs' one-sided spectral densities, joined by straight lines on log-log axes.

    `levels` has a column for each input. `coherences` are the cross-densities over the roots of their two
    levels, or None for independent inputs. They are joined linearly, which keeps the matrix semidefinite.
    """

    frequencies: np.ndarray
    levels: np.ndarray
    coherences: np.ndarray | None

    @classmethod
    def parse(cls, frequencies: Any, psd: Any, inputs: int) -> Spectrum:
        f, table = _frequencies("frequencies", frequencies), checks.array("psd", psd)
        if len(f) < 2 or f[0] <= 0 or np.any(np.diff(f) < 0) or f[0] == f[-1]:
            raise LssmorError("frequencies must ascend from above 0, and there must be at least two")
        table = np.full(len(f), table) if table.ndim == 0 else table
        if table.shape not in ((len(f),), (len(f), inputs), (len(f), inputs, inputs)):
            raise LssmorError(
                f"psd has shape {table.shape}, but with {len(f)} frequencies and {inputs} inputs it must be "
                f"({len(f)},), ({len(f)}, {inputs}) or ({len(f)}, {inputs}, {inputs})"
            )
        levels = table.diagonal(axis1=1, axis2=2) if table.ndim == 3 else table.reshape(len(f), -1)
        if np.any(abs(levels.imag) > 1e-12 * levels.real) or np.any(levels.real < 0):
            raise LssmorError("psd must be real and not negative: give the density itself, not decibels")
        levels = np.broadcast_to(levels.real, (len(f), inputs))
        return cls(f, levels, _coherences(f, table, levels) if table.ndim == 3 else None)

    def response(self, f: np.ndarray, H: np.ndarray) -> np.ndarray:
        """The densities (len(f), outputs) of the outputs, from H at the frequencies f."""
        table = self.frequencies
        within = (table[0] <= f) & (f <= table[-1])
        k = np.clip(np.searchsorted(table, f, side="right") - 1, 0, len(table) - 2)
        width = np.log(table[k + 1] / table[k])
        t = (np.log(f.clip(table[0], table[-1]) / table[k]) / np.where(width > 0, width, 1))[:, None]
        levels = self.levels[k] ** (1 - t) * self.levels[k + 1] ** t * within[:, None]
        H = H * np.sqrt(levels)[:, None, :]
        if self.coherences is None:
            return (abs(H) ** 2).sum(axis=2)
        coherences = (1 - t[:, None]) * self.coherences[k] + t[:, None] * self.coherences[k + 1]
        return ((H @ coherences) * H.conj()).real.sum(axis=2).clip(min=0)


def _frequencies(name: str, given: Any) -> np.ndarray:
    f = np.atleast_1d(checks.array(name, given))
    if f.ndim != 1 or f.dtype.kind == "c":
        raise LssmorError(
            f"{name} must be a vector of real numbers, but has shape {f.shape} and type {f.dtype}"
        )
    return f


def _coherences(f: np.ndarray, table: np.ndarray, levels: np.ndarray) -> np.ndarray:
    roots = np.sqrt(np.where(levels > 0, levels, 1))
    coherences = table / roots[:, :, None] / roots[:, None, :]
    skew = abs(coherences - coherences.conj().transpose(0, 2, 1)).max(axis=(1, 2))
    if np.any(wrong := (skew > 1e-6) | (np.linalg.eigvalsh(coherences)[:, 0] < -1e-6)):
        raise LssmorError(
            f"psd at the frequency {f[wrong][0]:g} is no matrix of cross-densities, which is Hermitian and "
            "positive semidefinite"
        )
    return coherences


def rms(system: SystemData, frequencies: Any, psd: Any, unit: str, solver: Any) -> np.ndarray:
    """The root mean square of each output."""
    spectrum, factor = _checked(system, frequencies, psd, unit)
    with choose_solver(solver, system).bind(system) as bound:
        density = _density(bound.response, system, spectrum, factor)
        return np.sqrt(_integral(density, _first_edges(system, spectrum, factor))[0])


def response_psd(
    system: SystemData, frequencies: Any, psd: Any, unit: str, solver: Any, at: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the outputs' densities there. Without `at`, they are those that resolve each peak."""
    spectrum, factor = _checked(system, frequencies, psd, unit, integrates=at is None)
    with choose_solver(solver, system).bind(system) as bound:
        density = _density(bound.response, system, spectrum, factor)
        if at is not None:
            return (f := _frequencies("at", at)), density(f)
        edges = _integral(density, _first_edges(system, spectrum, factor))[1]
        # Straight lines need more points than Gauss's rule.
        f = np.interp(np.arange(8 * len(edges) - 7) / 8, np.arange(len(edges)), edges)
        return f, density(f)


def _checked(
    system: SystemData, frequencies: Any, psd: Any, unit: str, integrates: bool = True
) -> tuple[Spectrum, float]:
    check_ports(check_fixed(system))
    spectrum, factor = Spectrum.parse(frequencies, psd, system.n_inputs), unit_factor(unit)
    if integrates and system.order > _LARGEST_ORDER:
        raise LssmorError(
            f"a random response takes thousands of frequencies, too many for a model of order "
            f"{system.order}: reduce it first, over the band of the spectrum"
        )
    low, high = factor * spectrum.frequencies[[0, -1]]
    system.validity.warn_beyond_band(low, high, unit, "its response to the spectrum has an unknown error")
    return spectrum, factor


def _density(response: Density, system: SystemData, spectrum: Spectrum, factor: float) -> Density:
    def density(f: np.ndarray) -> np.ndarray:
        parts = np.array_split(f, 1 + len(f) * system.D.size // _ENTRIES_AT_ONCE)
        try:
            return np.vstack([spectrum.response(part, response(1j * factor * part)) for part in parts])
        except SingularShiftError as error:
            raise _unbounded(error.s.imag / factor) from None

    return density


def _unbounded(frequency: float) -> LssmorError:
    return LssmorError(
        f"the resonance at the frequency {frequency:.6g} has no damping, so its random response is "
        "unbounded: give the model some, as with reduce(..., modal_damping=0.02)"
    )


def _first_edges(system: SystemData, spectrum: Spectrum, factor: float) -> np.ndarray:
    """The edges of the first panels: those of the table, and panels that widen from each resonance."""
    table = spectrum.frequencies
    low, high = table[0], table[-1]
    edges = [table, np.geomspace(low, high, 2 + int(4 * np.log(high / low)))]
    for pole in _resonances(system, low * factor) / factor:
        damping = abs(pole.real)
        if low <= pole.imag <= high and damping <= _UNDAMPED * pole.imag:
            raise _unbounded(pole.imag)
        if low / 2 < pole.imag < 2 * high and _UNDAMPED < damping / pole.imag < 0.1:
            steps = damping * 2.0 ** np.arange(np.log2(0.1 * pole.imag / damping))
            edges += [pole.imag + steps, pole.imag - steps, np.array([pole.imag])]
    return np.unique(np.concatenate(edges).clip(low, high))


def _resonances(system: SystemData, lowest: float) -> np.ndarray:
    """The poles with positive frequencies, where they can be told quickly. One that grows gives a warning."""
    try:
        roots = poles(system) if system.order <= _LARGEST_WITH_POLES else np.empty(0, complex)
    except LssmorError:
        return np.empty(0, complex)
    # The poles of a model with a loss factor mean nothing at negative frequencies.
    roots = roots if system.is_real else roots[roots.imag > 0]
    sizes = abs(roots)
    # A reduced model no longer shows the digits of its source. Only poles far below the spectrum are excused.
    rigid = are_rigid_poles(roots, sizes.max(initial=TINY), degree=2, few_digits=True) & (sizes < lowest / 10)
    if len(roots) and np.any(~rigid & (roots.real > 1e-6 * (sizes + np.median(sizes)))):
        warn("the model is unstable, so its response to a random input never becomes stationary")
    return roots[roots.imag > 0]


def _gauss(density: Density, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The integral over each panel, as (panels, outputs)."""
    halves = (ends - starts)[:, None] / 2
    values = density((starts[:, None] + halves * (1 + _NODES)).ravel())
    return halves * (_WEIGHTS @ values.reshape(len(starts), len(_NODES), -1))


def _integral(density: Density, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each output's integral, and the panels' edges. A panel is halved until its halves agree with it."""
    starts, ends = edges[:-1], edges[1:]
    coarse, total = _gauss(density, starts, ends), np.zeros(1)
    for _ in range(_MOST_HALVINGS):
        middles = (starts + ends) / 2
        left, right = _gauss(density, starts, middles), _gauss(density, middles, ends)
        fine = left + right
        whole, errors = total + fine.sum(axis=0), abs(fine - coarse)
        # An output that is zero but for rounding, as by symmetry, has no relative accuracy to reach.
        whole = np.maximum(whole, 1e-24 * whole.max())
        rough = np.any(errors > _TOLERANCE * np.maximum(fine, whole / 100), axis=1)
        if not rough.any() or rough.sum() > _MOST_PANELS:
            break
        total, edges = total + fine[~rough].sum(axis=0), np.append(edges, middles[rough])
        starts, ends = np.append(starts[rough], middles[rough]), np.append(middles[rough], ends[rough])
        coarse = np.vstack([left[rough], right[rough]])
    else:
        raise _unbounded(starts[0])
    if np.any(errors[rough].sum(axis=0) > _ACCEPTED * whole):
        worst = middles[np.argmax((errors / whole).max(axis=1))]
        warn(f"the integral over the spectrum has not converged near the frequency {worst:.6g}")
    return total + fine.sum(axis=0), np.sort(edges)
