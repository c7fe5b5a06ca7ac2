"""The default method put together from its parts, and then with a sampling rule of your own."""

from dataclasses import replace

import numpy as np

import lssmor
from lssmor.rules import OutputError, ReusedFactors, Rules, WorstPeaks

system, band, tol = lssmor.models.penzl(), (0.1, 1e3), 1e-6


def default_rules():
    return Rules(where=WorstPeaks(), how=ReusedFactors(), until=OutputError(band, tol))


class LowestFirst:
    """Works up the band: of the error's peaks, the lowest frequency that misses the goal comes first."""

    def choose(self, space, assessment):
        peaks = np.array(WorstPeaks().choose(space, assessment))
        missed = peaks[assessment.errors[peaks] > assessment.goal]
        return np.sort(missed) if len(missed) else peaks


for name, rules in ("default", default_rules()), ("own", replace(default_rules(), where=LowestFirst())):
    with lssmor.make_solver("scipy").bind(system) as solver:
        factors = lssmor.ActiveSampler(solver, rules=rules, galerkin=None).run()
    choice = lssmor.DominantSubspaceProjector(factors).fit(tol=tol)
    print(f"{name}: order {choice.rom.order}, {solver.factorizations} points, error {choice.estimate:.1e}")
