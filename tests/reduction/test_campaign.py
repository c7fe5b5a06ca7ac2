"""The first draws of the seeded campaigns among the benchmarks."""

import sys

import pytest
from support import ROOT

sys.path.insert(0, str(ROOT / "examples" / "benchmarks"))
import random_chains
import random_models


@pytest.mark.parametrize("seed", range(36))
def test_a_random_model_is_right_or_says_why_not(seed):
    outcome, line = random_models.verdict(seed)
    # Between far ports H can be 1e-10 of the solutions, of which no projection gives a relative error.
    drowned = outcome == "not converged" and "relative" in line and "too small beside" in line
    assert outcome == "right" or drowned, line


@pytest.mark.parametrize("seed", range(5))
def test_a_random_chain_of_operations_is_right(seed):
    outcome, line = random_chains.verdict(seed)
    assert outcome == "right", line
