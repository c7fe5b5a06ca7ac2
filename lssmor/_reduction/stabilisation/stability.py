"""Whether a small model is as stable, or as passive, as it should be."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._analysis.stability.passivity import is_passive
from ..._analysis.stability.poles import Stability, growing_poles, poles_per_state, stability
from ..._analysis.stability.sectors import has_no_growing_motion
from ..._base.arrays import spectral_norms
from ..._base.errors import LssmorError
from ..._linalg.units import is_symmetric
from ..._model.coefficients import tables_in
from ..._model.system import SystemData
from ..._solvers.small import SmallModel
from ..._statespace.causal import fitted_form
from ..error.accuracy import Accuracy
from ..problem.cases import Case
from ..truncation.reduced_system import system_at

# A promise over ranges of parameters is checked at so many fresh values, beside the training values.
_FRESH_VALUES, _SEED = 60, 2000


@dataclass(frozen=True)
class Verdict:
    """A model's stability, and whether that `fits` the full model and the promise. None if it is unknown."""

    stability: Stability | None
    fits: bool | None
    #: How it was checked, where that is not by all poles.
    checked: str | None = None
    #: The rate at which a model grows whose only unstable poles are those of its slow modes.
    drift: float | None = None


class StabilityCheck:
    """Gives the verdict on each candidate once, and the words for the user."""

    def __init__(self, system: SystemData, accuracy: Accuracy) -> None:
        self._system, self._accuracy = system, accuracy
        self._domain, self._deflation = accuracy.domain, accuracy.deflation
        self._known: dict[tuple[int, int], tuple[SmallModel, Verdict]] = {}

    def fits(self, model: SmallModel) -> bool | None:
        return self.verdict(model).fits

    def verdict(self, model: SmallModel) -> Verdict:
        key = id(model.matrices.base), model.order
        if key not in self._known:
            self._known[key] = model, self._worst_verdict(model)
        return self._known[key][1]

    def _worst_verdict(self, model: SmallModel) -> Verdict:
        """The worst at the training values of the parameters, and with a promise at fresh ones too."""
        domain, keep, verdicts = self._domain, self._accuracy.keep, []
        if self._deflation.unstable_at:
            # The full model's unstable poles move with the parameters, so they cannot be counted.
            return Verdict(Stability.UNSTABLE, True)
        rom = model.as_system(self._system)
        fresh = domain.parameters.draws(_FRESH_VALUES, _SEED) if keep else []
        for point in [*self._accuracy.estimates, *fresh]:
            case = domain.case(point)
            verdicts.append(self._verdict_at(system_at(rom, model, domain, case), case))
            if not verdicts[-1].fits:
                return verdicts[-1]
        worst = next((x for x in verdicts if x.stability is not Stability.STABLE), verdicts[0])
        if not keep or len(verdicts) == 1:
            return worst
        checked = f"{keep} was checked at {len(verdicts)} values of the parameters"
        return replace(worst, checked="; ".join(filter(None, [checked, worst.checked])))

    def _verdict_at(self, rom: SystemData, case: Case) -> Verdict:
        keep, own = self._accuracy.keep, self._deflation.unstable
        found, checked = stability(_with_real_ports(rom), thorough=bool(keep)), None
        if keep and found is None and has_no_growing_motion(rom, self._domain.band.centre):
            found = Stability.STABLE
            checked = (
                "stability rests on semidefinite reduced matrices, and on coefficients that stay in a "
                "half-plane, which was checked on a grid of points right of the imaginary axis"
            )
        elif found is None and (fitted := self._as_simulated(rom)):
            rom, found = fitted, self._stability_of_fit(fitted, case)
            checked = "stability is that of the causal fit, with which it is simulated" if found else None
        elif keep and found and poles_per_state(rom) > len(rom.terms):
            checked = "stability was checked on the rightmost roots of the delay equation"
        if keep == "passivity":
            try:
                return Verdict(found, is_passive(rom))
            except LssmorError as error:
                return Verdict(found, None, str(error))
        if found is None:
            return Verdict(None, None)
        if own:
            growing = growing_poles(rom)
            return Verdict(Stability.UNSTABLE, growing is not None and len(growing) <= len(own))
        marginal = found is Stability.MARGINAL and self._has_poles_on_axis(case)
        drift = self._drift(rom) if found is Stability.UNSTABLE else None
        return Verdict(found, found is Stability.STABLE or marginal, checked, drift)

    def _as_simulated(self, rom: SystemData) -> SystemData | None:
        """A model with a table, with that replaced by its causal fit. None if there is none to be made."""
        if not tables_in(f for f, _ in rom.terms):
            return None
        band = self._domain.band
        try:
            return fitted_form(rom, (band.low, band.high), self._accuracy.tol)[0]
        except LssmorError:
            return None

    def _stability_of_fit(self, fitted: SystemData, case: Case) -> Stability | None:
        """A fit has a dozen poles for each state, so a symmetric model is spared their computation."""
        if has_no_growing_motion(fitted, self._domain.band.centre):
            return Stability.MARGINAL if self._has_poles_on_axis(case) else Stability.STABLE
        keep = self._accuracy.keep
        if not keep and all(is_symmetric(A, fitted.layout) for _, A in fitted.terms):
            # One basis has kept what the full model's fit has, and no other model would be any better.
            return None
        return stability(fitted, thorough=bool(keep))

    @property
    def _slow_count(self) -> int:
        return self._accuracy.estimates[self._domain.parameters.middle][0].sweep.surrogate.slow

    def _drift(self, rom: SystemData) -> float | None:
        growing = growing_poles(rom) if self._slow_count else None
        if growing is None or not 0 < len(growing) <= self._slow_count:
            return None
        return float(growing.real.max()) if abs(growing).max() < (self._deflation.lowest or 0) else None

    def _has_poles_on_axis(self, case: Case) -> bool:
        """Whether the full model does, so that they are no fault of the reduced one."""
        deflation, domain, slow = self._deflation, self._domain, self._slow_count
        return bool(slow or deflation.null_space or domain.is_resonant(case))

    @cached_property
    def active_frequency(self) -> float | None:
        """If passivity is asked for, a frequency at which the full model plainly generates power."""
        if self._accuracy.keep != "passivity" or self._accuracy.passive:
            return None
        accuracy = self._accuracy
        sweep = accuracy.estimates[self._domain.parameters.middle][0].sweep
        model = sweep.surrogate.model
        s = sweep.s[:: 1 + len(sweep.s) * model.D.size // 10**6]
        H = np.nan_to_num(model.widened(model.response(s)))
        lowest = np.linalg.eigvalsh(H + H.conj().transpose(0, 2, 1))[:, 0] / 2
        doubt = max(accuracy.tol or 0, 10 * (accuracy.error + accuracy.noise)) * spectral_norms(H).max()
        return float(s[lowest.argmin()].imag) if lowest.min() < -doubt else None

    def broken_promise(self, verdict: Verdict) -> str | None:
        """Why the model does not have what the user asked to keep."""
        if self.active_frequency is not None:
            return f"the full model is not passive: it generates power at {self.active_frequency:.6g} rad/s"
        if self._accuracy.keep == "passivity" and not verdict.fits:
            reason = (
                "the projection that was asked for does not keep passivity"
                if self._accuracy.passive
                else "the full model lacks the form of a passive network or structure, and may not be one"
            )
            return verdict.checked or f"no passive model was found that meets tol: {reason}"
        if self._accuracy.keep != "stability" or verdict.stability is Stability.STABLE:
            return None
        if verdict.stability is None:
            return (
                "stability cannot be told for these coefficients: lssmor finds no poles for them, and the "
                "terms are not semidefinite with coefficients in one half-plane"
            )
        if verdict.fits:
            return (
                "the full model has poles on the imaginary axis, which are kept: it is only marginally stable"
            )
        return "no stable model was found that meets tol; try a wider band, or another tol"

    def warning(self, verdict: Verdict) -> str | None:
        """What to tell a user who asked for nothing."""
        if self._deflation.unstable:
            others = "" if verdict.fits else ". It has other unstable poles too, which are not confirmed"
            poles = self._deflation.listed_poles
            return f"the reduced model is unstable, as the full one is: it keeps {poles}{others}"
        if verdict.drift and not verdict.fits:
            return (
                f"the reduced model is unstable: a pole of its slow modes lies at +{verdict.drift:.2g} "
                "rad/s. A free body has such poles when its matrices are rounded or interpolated. They "
                f"matter in a simulation longer than about {1 / verdict.drift:.2g} s, and not in the "
                "frequency response"
            )
        if verdict.fits is False and not self._accuracy.keep:
            return (
                "the reduced model is unstable, which harms a simulation but not the frequency response. If "
                "the full model is stable, keep='stability' searches further"
            )
        return None


def _with_real_ports(rom: SystemData) -> SystemData:
    """The same poles. A complex load does not make a model's damping complex."""
    square, *ports = ([term.matrix for term in terms] for terms in rom.groups)
    return (
        rom
        if rom.has_real_matrices
        else rom.with_matrices(square, *([abs(X) for X in side] for side in ports))
    )
