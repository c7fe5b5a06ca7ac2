"""The domain on which the error is measured: the band, at all values of the parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._base.ranks import fail_together
from ..._solvers.operator import Operator
from .band import Band
from .cases import Case, Cases
from .damping import Damping
from .variation import Coordinates, DesignSpace, Variation

#: The damping ratio at which an undamped model's error is measured, since its own H has no finite peak.
UNDAMPED_RAY = 0.01
# If a range of damping starts at 0, ratios below this count as none, since rounding spoils their peaks.
_NEGLIGIBLE_DAMPING = 1e-5
# A parameter that changes no row of K by this share has no effect, even on the softest modes.
_NEGLIGIBLE_CHANGE = 1e-9


@dataclass(frozen=True)
class Domain:
    """A band with its training frequencies, and the parameters. Without any there is one value."""

    band: Band
    training: np.ndarray
    variation: Variation
    parameters: DesignSpace
    cases: Cases
    #: The sum of the sizes of each matrix's entries.
    term_sizes: np.ndarray
    has_real_matrices: bool
    damping: Damping
    #: The damping ratio up to which a model counts as undamped.
    least_damping: float = 0.0

    @classmethod
    def of(
        cls,
        operator: Operator,
        band: Band,
        points: np.ndarray | None = None,
        damping: Damping | None = None,
    ) -> Domain:
        cases, variation = Cases(operator), Variation.of(operator.given)
        domain = cls(
            band,
            band.grid(variation.grid_size) if points is None else points,
            variation,
            DesignSpace(operator.given.ranges, _negligible_sizes(operator, cases, band)),
            cases,
            operator.layout.sum(operator.row_sums().sum(axis=0)),
            operator.has_real_matrices,
            damping or Damping(),
        )
        if any(map(domain.is_undamped, domain.training_cases())):
            return replace(domain, least_damping=_NEGLIGIBLE_DAMPING)
        return domain

    def case(self, point: Coordinates) -> Case:
        return self.cases[self.parameters.values(point)]

    @property
    def middle(self) -> Case:
        """The case in the middle of the ranges."""
        return self.case(self.parameters.middle)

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
        """Whether K(s) = s^2 M + K with real matrices, apart from damping up to `least_damping`."""
        powers = case.tables.square.quadratic
        if powers is None or not self.has_real_matrices or self.band.low < 0:
            return False
        if powers[1:].imag.any() or not powers[2].any():
            return False
        return self._damping_ratio(powers) <= self.least_damping

    def _damping_ratio(self, powers: np.ndarray) -> float:
        """An estimate of the largest damping ratio that any one term gives to modes at the band's top."""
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
        if own := self.damping.line(self.band):
            return own
        if resonant and self.is_undamped(case):
            return replace(self.band, direction=UNDAMPED_RAY + 1j)
        return self.band

    def frequencies(self, line: Band) -> np.ndarray:
        """The training frequencies on a line, with a grid added unless they span it."""
        return line.covering(self.training[self.training >= line.low], self.variation.grid_size)

    @property
    def has_no_damping(self) -> bool:
        """Whether the matrices hold no damping at all, at any training value."""
        return all(map(replace(self, least_damping=0.0).is_undamped, self.training_cases()))

    def is_resonant(self, case: Case) -> bool:
        """Whether the poles lie on the imaginary axis, since nothing damps them."""
        return self.damping.is_in_matrices and self.is_undamped(case)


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
