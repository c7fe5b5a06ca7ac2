"""Where the error counts: frequencies times values of the parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._base.errors import LssmorError
from ..._base.ranks import fail_together
from ..._model.parameters.design_space import Coordinates, DesignSpace
from ..._solvers.operator import Operator
from .band import DEFAULT_POINTS, Band
from .cases import Case, Cases
from .requirement import ModalDamping

#: With no damping H has no peak, so the error is measured as if every mode had this ratio.
UNDAMPED_RAY = 0.01
# Where a range of damping starts at 0, ratios below this count as none: their peaks drown in rounding.
_NEGLIGIBLE_DAMPING = 1e-5
# Each value of the parameters has a grid of its own, so these start coarser.
_POINTS_PER_VALUE = 60
# A parameter that changes no row of K by this share has no effect, even on the softest modes.
_NEGLIGIBLE_CHANGE = 1e-9


@dataclass(frozen=True)
class Domain:
    """A band with its training frequencies, and the parameters. Without any there is one value."""

    band: Band
    training: np.ndarray
    #: The number of points in a grid that spans the band.
    grid_size: int
    parameters: DesignSpace
    cases: Cases
    #: The sum of the sizes of each matrix's entries.
    term_sizes: np.ndarray
    has_real_matrices: bool
    modal_damping: ModalDamping | None = None
    #: The damping ratio up to which a model counts as undamped.
    least_damping: float = 0.0

    @classmethod
    def of(
        cls,
        operator: Operator,
        band: Band,
        points: np.ndarray | None = None,
        modal_damping: ModalDamping | None = None,
    ) -> Domain:
        cases, ranges = Cases(operator), operator.given.ranges
        size = _POINTS_PER_VALUE if ranges else DEFAULT_POINTS
        domain = cls(
            band,
            band.grid(size) if points is None else points,
            size,
            DesignSpace(ranges, _negligible_sizes(operator, cases, band)),
            cases,
            operator.layout.sum(operator.row_sums().sum(axis=0)),
            operator.has_real_matrices,
            modal_damping,
        )
        if any(map(domain.is_undamped, domain.training_cases())):
            return replace(domain, least_damping=_NEGLIGIBLE_DAMPING)
        return domain

    def case(self, point: Coordinates) -> Case:
        return self.cases[self.parameters.values(point)]

    def training_cases(self) -> list[Case]:
        return list(map(self.case, self.parameters.training()))

    def softest(self, cases: list[Case]) -> Case:
        """The case with the least stiffness for its inertia, and so the lowest poles."""
        s = np.array([0, self.band.centre]) * 1j
        rows = np.nan_to_num([abs(case.tables.square(s)) for case in cases], posinf=0)
        static, dynamic = rows[:, 0], abs(rows[:, 1] - rows[:, 0])
        shares = [x / np.where(x.any(axis=0), x.max(axis=0), 1) for x in (static, dynamic)]
        return cases[np.lexsort((-shares[1].sum(axis=1), shares[0].sum(axis=1)))[0]]

    def is_undamped(self, case: Case) -> bool:
        """Whether K(s) = s^2 M + K with real matrices, or as good as that."""
        powers = case.tables.square.quadratic
        if powers is None or not self.has_real_matrices or self.band.low < 0:
            return False
        if powers[1:].imag.any() or not powers[2].any():
            return False
        return self._damping_ratio(powers) <= self.least_damping

    def _damping_ratio(self, powers: np.ndarray) -> float:
        """About the largest that any one term gives to the modes at the top of the band."""
        omega, (stiffness, _, mass) = self.band.high, abs(powers.real)
        losses = omega * abs(powers[1]) + abs(powers[0].imag)
        # A term that is also a stiffness or a mass damps in proportion to that. Others act on all the mass.
        own = np.where(stiffness > 0, stiffness, omega**2 * mass)
        whole = omega**2 * (mass @ self.term_sizes) / np.where(self.term_sizes > 0, self.term_sizes, 1)
        return float((losses / np.where(own > 0, own, whole)).max() / 2)

    def line(self, case: Case, resonant: bool = True) -> Band:
        """The band on the line along which a case's error is measured.

        That is the imaginary axis, unless there are undamped poles on it: the model is then `resonant`, and
        the line is the ray through its poles as they would lie with damping.
        """
        if self.modal_damping:
            ratio = self.modal_ratios().min()
            slowing = float(np.sqrt(1 - ratio**2))
            return Band(slowing * self.band.low, self.band.high, complex(ratio / slowing + 1j))
        if resonant and self.is_undamped(case):
            return replace(self.band, direction=UNDAMPED_RAY + 1j)
        return self.band

    def frequencies(self, line: Band) -> np.ndarray:
        """The training frequencies on a line, with a grid added unless they span it."""
        return line.covering(self.training[self.training >= line.low], self.grid_size)

    def modal_ratios(self) -> np.ndarray:
        """The modal damping across the band."""
        assert self.modal_damping
        # Towards 0 a ratio may vanish or grow without bound, where no elastic mode lies.
        omega = np.geomspace(max(self.band.low, 1e-3 * self.band.high), self.band.high, 25)
        ratios = self.modal_damping.at(omega)
        if not 0 < ratios.min() < 1:
            frequency = omega[ratios.argmin()] / self.modal_damping.unit_factor
            raise LssmorError(
                f"modal_damping is a ratio above 0 and below 1 in the band, such as 0.02 for 2%, but "
                f"modal_damping({frequency:.6g}) is {ratios.min():g}"
            )
        return ratios


def _negligible_sizes(operator: Operator, cases: Cases, band: Band) -> dict[str, float]:
    """For each parameter whose range ends at 0, the size below which it no longer changes K."""
    ranges, found = operator.given.ranges, {}
    centre, sums = DesignSpace(ranges).centre, operator.row_sums()
    for name, ends in ranges.items():
        if 0 not in ends:
            continue
        values = sum(ends) * 10.0 ** -np.arange(30)
        with fail_together(operator.team.comm):
            rows = [cases[{**centre, name: x}].tables.square.at(1j * band.centre) for x in (0.0, *values)]
        at_zero, *others = np.nan_to_num(rows)
        sizes = sums @ abs(at_zero)
        shares = sums[sizes > 0] / sizes[sizes > 0, None]
        changes = abs(others - at_zero) @ operator.layout.max(shares.max(axis=0, initial=0))
        # A parameter that matters over three decades or fewer is served by the plain scale.
        if (decades := int(np.sum(changes > _NEGLIGIBLE_CHANGE))) > 3:
            found[name] = float(abs(values[decades - 1]))
    return operator.team.agree(found)
