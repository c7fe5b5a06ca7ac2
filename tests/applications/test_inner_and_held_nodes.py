"""What `assemble` says of supports and loads at nodes that have no unknowns."""

from pathlib import Path

import numpy as np
import pytest

import lssmor
from lssmor import LssmorError, LssmorWarning

LABELS = [f"{k}:3" for k in range(1, 7)]
K = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)


@pytest.fixture
def chain(tmp_path, monkeypatch):
    """Six unit masses at x = 1 to 6, which move along z."""
    monkeypatch.chdir(tmp_path)
    nodes = [f"{k}, {k}, 0, 0" for k in range(1, 7)]
    bars = [f"{k}, {k}, {k + 1}" for k in range(1, 6)]
    deck = ["*NODE", *nodes, "*ELEMENT, TYPE=T3D2", *bars, "*NSET, NSET=MID", "3, 4", ""]
    Path("chain.inp").write_text("\n".join(deck))
    lssmor.save(lssmor.second_order(M=np.eye(6), K=K, C=["6:3"], labels=LABELS), "chain.npz")
    return lssmor.load("chain.npz", mesh="chain.inp")


@pytest.fixture
def part(chain):
    return lssmor.reduce(chain, (0, 0.3), interface=["1", "6"]).rom


@pytest.mark.parametrize("fixed", ["MID", "mid:3", "3", ["1", "3:3"]])
def test_a_support_inside_a_superelement(part, fixed):
    with pytest.raises(LssmorError, match="inside a superelement"):
        lssmor.assemble([part], fixed=fixed)


@pytest.mark.parametrize("node", ["1", "77"])
def test_a_held_or_absent_node_is_not_called_inner(part, node):
    with pytest.raises(LssmorError, match=f"no unknown at node {node}"):
        lssmor.assemble([lssmor.assemble([part], fixed="1")], fixed=node)


def test_a_load_on_a_held_node(part):
    with pytest.warns(LssmorWarning) as caught:
        whole = lssmor.assemble([part], fixed="1", inputs=["1:3", "3:3"])
    held, inner = (str(x.message) for x in caught)
    assert "holds the label 1:3," in held and "label 3:3 may lie inside" in inner
    assert not whole.transfer_function([0.1j])[0, :, 0].any()
