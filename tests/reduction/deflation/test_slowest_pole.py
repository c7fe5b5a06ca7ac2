"""A band from 0 reaches the slowest pole, against the closed form of a decay chain."""

import numpy as np
import pytest

import lssmor
from lssmor._analysis.modes.slowest import static_below
from lssmor._reduction.deflation import deflate
from lssmor._solvers.registry import choose_solver


def decay_chain(seed, unit=1.0):
    """The system, and its exact response on a grid that reaches below all of its rates."""
    rng = np.random.default_rng(seed)
    rates = unit * 10 ** rng.uniform(-11, 4, 40)
    heat, s = rates * rng.uniform(0.1, 5, 40), 1j * unit * np.geomspace(1e-14, 1e4, 400)
    system = lssmor.first_order(A=np.diag(-rates) + np.diag(rates[:-1], -1), B=np.eye(40)[0], C=heat)
    return system, rates, s, np.cumprod(np.r_[1, rates[:-1]] / (s[:, None] + rates), axis=1) @ heat


def slowest(system, top):
    with choose_solver("scipy", system).bind(system) as solver:
        return static_below(solver, solver.system_operator.tables.square, top)


@pytest.mark.parametrize(("seed", "unit"), [(0, 1), (1, 1e7), (2, 1e-5)])
def test_a_decay_chain_meets_tol_at_its_slowest_rate(seed, unit):
    system, _, s, H = decay_chain(seed, unit)
    result = lssmor.reduce(system, (0, 1e5 * unit), tol=1e-4)
    assert result.converged and result.verify(9) <= 1e-4
    assert abs(result.rom.transfer_function(s).ravel() - H).max() <= 1e-4 * abs(H).max()


def test_verify_finds_the_slow_rates_by_itself(monkeypatch):
    monkeypatch.setattr(deflate, "reach_slowest_pole", lambda *_: False)
    result = lssmor.reduce(decay_chain(0)[0], (0, 1e5), tol=1e-4)
    with pytest.warns(lssmor.LssmorWarning, match="direct solves show"):
        assert result.verify(9) > 1e-2


def test_the_response_is_static_below_a_tenth_of_the_slowest_rate():
    system, rates, _, _ = decay_chain(3)
    assert 0.02 < slowest(system, 1e5) / rates.min() < 0.2


def test_a_body_that_only_rounding_holds_has_no_static_range():
    links = np.diff(np.eye(30), axis=0) * np.random.default_rng(0).uniform(1, 2, (29, 1))
    assert slowest(lssmor.first_order(A=-links.T @ links, B=np.eye(30)[0], C=np.eye(30)[9]), 1.0) is None
