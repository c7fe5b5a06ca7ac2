"""Reduced models that hold while their parameters change in time.

A change in the coefficient of A_i turns the state x into a new load A_i x, which the outputs see through the
dual states. A model that is right for every fixed value need know neither. A pilot reduction gives both, and
their dominant directions become further inputs and outputs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import TINY, dense, multiply, spectral_norms
from .._model.coefficients import Power, ranges_in
from .._model.fixing import varying_names
from .._model.parameters.design_space import DesignSpace
from .._model.system import SystemData
from .._solvers.small import SmallModel
from .base import Answer, Job, Run
from .extra_ports import ExtraPorts

_FREQUENCIES = 24
# For a given order there is no tolerance to go by.
_PILOT_TOL = 1e-4
# The peak leaves out poles at and near 0, and so do the samples: those above it by this factor.
_ABOVE_PEAK = 3


class VaryingParameters(ExtraPorts):
    # H and three blocks of extra ports, each of which is at most as large.
    peak_growth = 2.0

    @staticmethod
    def applies(system: SystemData) -> bool:
        """Whether a varying parameter is in K. One in B, C or D alone needs nothing more."""
        return bool(_varying_terms(system))

    def pose(self, job: Job, run: Run) -> Job:
        system, tol = job.system, job.requirement.tol or _PILOT_TOL
        plain = replace(job.requirement.measure, relative=False, per_channel=False)
        rough = replace(job.requirement, tol=tol, order=None, measure=plain, keep=None, certify=False)
        pilot = run(replace(job, requirement=rough))
        samples = _Samples.of(pilot)
        V, W = (_on_model_rows(job, pilot.basis(side)) for side in (0, 1))
        inputs, outputs, small_inputs, small_outputs = [], [], [], []
        for k in _varying_terms(system):
            A, small = system.square_terms[k].matrix, dense(pilot.rom.square_terms[k].matrix)
            states, duals = samples.dominant(k, small, tol)
            inputs.append(multiply(A, V @ states))
            outputs.append(multiply(A.T, W @ duals))
            small_inputs.append(small @ states)
            small_outputs.append(small.T @ duals)
        into, out_of = samples.weights(np.hstack(small_inputs), np.hstack(small_outputs))
        return self.widen(job, [(Power(0), into * np.hstack(inputs))], out_of * np.hstack(outputs))

    def answer(self, answer: Answer) -> Answer:
        answer = super().answer(answer)
        remark = f"with further ports for changes of {', '.join(varying_names(answer.rom))} in time"
        return replace(answer, remarks=(*answer.remarks, remark))


def _varying_terms(system: SystemData) -> list[int]:
    found = (ranges_in(term.coefficient) for term in system.square_terms)
    return [k for k, parameters in enumerate(found) if any(parameter.varying for parameter in parameters)]


def _on_model_rows(job: Job, basis: np.ndarray) -> np.ndarray:
    """A solver may share out the rows of a model that each rank holds whole."""
    if len(basis) == len(job.system.layout.rows):
        return basis
    return np.vstack(job.solver.comm.allgather(basis))


@dataclass(frozen=True, eq=False)
class _Samples:
    """A reduced model over its band and ranges. Arrays begin with the axes (values, frequencies)."""

    rows: np.ndarray
    inverses: np.ndarray
    B: np.ndarray
    C: np.ndarray
    #: The peak of H at each of the values.
    peaks: np.ndarray

    @classmethod
    def of(cls, pilot: Answer) -> _Samples:
        rom, space = pilot.rom, DesignSpace(pilot.rom.ranges)
        points, scale = pilot.error_scale()
        _, K, B, C = _matrices(rom, space.centre, points)
        H = C @ np.linalg.pinv(K, 1e-15) @ B
        usable = (spectral_norms(H) <= _ABOVE_PEAK * scale) & (np.linalg.cond(K) < 1e14)
        points = points[usable] if usable.any() else points[-1:]
        points = points[np.unique(np.linspace(0, len(points) - 1, _FREQUENCIES).astype(int))]
        tables = [_matrices(rom, space.values(point), points) for point in space.training()]
        rows, K, B, C = map(np.array, zip(*tables, strict=True))
        # At the end of a range a model may have a pole at 0.
        inverses = np.linalg.pinv(K, 1e-13)
        return cls(rows, inverses, B, C, _peaks(C @ inverses @ B) + TINY)

    def dominant(self, term: int, A: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
        """The states and dual states that this term couples most, weighted by their share in that."""
        changes = abs(self.rows[:, None, :, term] - self.rows[None, :, :, term]).max(axis=(0, 1))
        weights = np.sqrt(changes / self.peaks[:, None])[..., None, None]
        states = _factor(weights * (self.inverses @ self.B), is_real=not np.iscomplexobj(A))
        duals = _factor(weights * (self.C @ self.inverses).swapaxes(2, 3), is_real=not np.iscomplexobj(A))
        U, sizes, Vh = np.linalg.svd(duals.T @ A @ states, full_matrices=False)
        count = max(int(np.sum(sizes > tol * min(sizes[0], 1))), 1)
        return states @ Vh[:count].conj().T, duals @ U[:, :count].conj()

    def weights(self, inputs: np.ndarray, outputs: np.ndarray) -> tuple[float, float]:
        """Factors on the extra inputs and outputs, with which no block of them passes the peak of H."""
        states = self.inverses @ inputs
        into, out_of, between = (
            float(np.max(_peaks(H) / self.peaks)) or 1.0
            for H in (self.C @ states, outputs.T @ self.inverses @ self.B, outputs.T @ states)
        )
        excess = np.sqrt(max(between / into / out_of, 1))
        return 1 / (into * excess), 1 / (out_of * excess)


def _matrices(rom: SystemData, values: dict[str, float], s: np.ndarray) -> list[np.ndarray]:
    """The coefficients of K's terms, and K, B and C, at each point."""
    model = SmallModel.of(rom, values)
    rows = [np.nan_to_num(table(s), posinf=0) for table in (model.tables.square, *model.tables.ports)]
    K, B, C = model.assembled(*rows)
    return [rows[0], K, B, C.swapaxes(1, 2)]


def _peaks(H: np.ndarray) -> np.ndarray:
    return np.linalg.norm(H, 2, axis=(2, 3)).max(axis=1)


def _factor(columns: np.ndarray, is_real: bool) -> np.ndarray:
    """A square F with F F^H as the mean of X X^H over the samples X."""
    X = np.moveaxis(columns, 2, 0).reshape(columns.shape[2], -1) / np.sqrt(columns[..., 0, 0].size)
    return np.asarray(np.linalg.qr((np.hstack([X.real, X.imag]) if is_real else X).T, mode="r")).T
