"""The sampler's rules, alone and put together, and results as plain data."""

import gc
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from types import SimpleNamespace

import numpy as np
import pytest
from support import assert_meets, check_frequencies, peak_error, random_system

import lssmor
from lssmor import rules
from lssmor.rules import OutputError, ReusedFactors, Rules, WorstPeaks


def default_rules(band, tol):
    return rules.Rules(rules.WorstPeaks(), rules.ReusedFactors(), rules.OutputError(band, tol))


@pytest.mark.parametrize("kind", ["convection", "rayleigh", "delay"])
def test_the_public_classes_make_the_default_method(kind):
    system, band = random_system(kind, 0)
    expected = lssmor.reduce(system, band, tol=1e-5, solver="scipy")
    with lssmor.make_solver("scipy").bind(system) as solver:
        sampler = lssmor.ActiveSampler(solver, rules=default_rules(band, 1e-5), galerkin=None)
        projector = lssmor.DominantSubspaceProjector(sampler.run())
    np.testing.assert_array_equal(sampler.sampled_points, expected.sampled_points)
    assert sampler.converged
    assert projector.order == projector.project().order == expected.rom.order
    assert peak_error(system, projector.project(), check_frequencies(band, expected.rom)) <= 1e-5


def test_a_rule_of_ones_own_decides_where_to_sample():
    class Highest:
        def choose(self, sampling, assessment):
            return np.flatnonzero(~sampling.tried(assessment.s))[-1:]

    points = 1j * np.geomspace(1, 100, 5)
    with lssmor.make_solver("scipy").bind(lssmor.models.penzl(100)) as solver:
        own = rules.Rules(Highest(), rules.WholeBlocks(), rules.AllSampled(points))
        sampler = lssmor.ActiveSampler(solver, rules=own)
        factors = sampler.run()
    np.testing.assert_array_equal(sampler.sampled_points, points[::-1])
    with pytest.raises(lssmor.LssmorError, match="no output error"):
        lssmor.DominantSubspaceProjector(factors).fit(tol=1e-3)


def test_rules_mix_across_methods():
    system, band = random_system("first-order", 1)
    mixed = replace(default_rules(band, 1e-5), where=rules.SpreadResiduals(), how=rules.WholeBlocks())
    with lssmor.make_solver("scipy").bind(system) as solver:
        choice = lssmor.DominantSubspaceProjector(lssmor.ActiveSampler(solver, rules=mixed).run()).fit(
            tol=1e-5
        )
    assert not choice.causes
    assert peak_error(system, choice.rom, check_frequencies(band, choice.rom)) <= 1e-5


def test_point_rules_alone():
    errors = np.array([1, 5, 4.9, 1, 2, 3, 0.5])
    state = rules.Assessment(1j * np.arange(1.0, 8), errors, 0.1, np.arange(7.0), 5)
    sampling = SimpleNamespace(size=4, begun=True, points=[9j], tried=lambda s: s == 9j)
    assert rules.WorstPeaks().choose(sampling, state) == [1, 5]
    assert rules.SpreadResiduals(batch=2).choose(sampling, state) == [1, 5]
    assert rules.SpreadResiduals(batch=2, beta=100).choose(sampling, state) == [1, 2]


@pytest.mark.parametrize("method", ["adaptive", "gdrop", "drop"])
def test_a_result_pickles_and_holds_no_solver(method):
    class Local(type(lssmor.make_solver("scipy"))):
        pass

    system, band = random_system("convection", 0)
    result = lssmor.reduce(system, band, tol=1e-6, method=method, solver=Local())
    gc.collect()
    assert not any(type(item) is Local for item in gc.get_objects())
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(copy.V, result.V)
    assert_meets(system, copy.truncate(tol=1e-3), 1e-3)
    assert copy.verify(4) == pytest.approx(result.verify(4))


def test_a_process_pool_returns_a_result():
    system = lssmor.models.heated_rod(200)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_meets(system, pool.submit(lssmor.reduce, system, (0.1, 10)).result(), 1e-6)


def test_the_search_space_keeps_its_released_name():
    rules = Rules(WorstPeaks(), ReusedFactors(), OutputError((0.1, 1e3), 1e-3))
    with lssmor.make_solver("scipy").bind(lssmor.models.penzl(60)) as solver:
        sampler = lssmor.ActiveSampler(solver, rules=rules)
        assessment = rules.until.assess(sampling=sampler.sampling)
        chosen = rules.where.choose(sampling=sampler.sampling, assessment=assessment)
    assert chosen == rules.where.choose(sampler.space, assessment) != []
