"""Reduced models of format 3, as the release that introduced it wrote them, against their full models."""

import numpy as np
import pytest
from part_models import frame, on_ground
from support import ROOT

import lssmor
from lssmor.coefficients import Power, Table

BAND, TOL = (0.5, 30), 1e-6
S = 1j * np.geomspace(*BAND, 40)
JOINT = ["7:1", "7:2", "7:6"]


def post():
    return frame((0, 0), (0, 1), 6, clamped=True, rayleigh=(0.2, 1e-3), B=["4:1"], C=["5:1"])


def post_with_mass(part):
    return lssmor.assemble([part, on_ground(JOINT[:2], M=0.3)])


def rubber_chain(n=30):
    K, omega = 400 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)), np.geomspace(0.1, 100, 12)
    modulus = Table(omega, (1 + 0.3j * omega) / (1 + 0.1j * omega))
    return lssmor.StructuredSystem([(Power(2), np.eye(n)), (modulus, K)], B=np.eye(n)[3], C=np.eye(n)[11])


def arm(length):
    beam = frame((0, 0), (length, 0), 6, clamped=True, rayleigh=(0.2, 1e-3), B=["7:2"], C=["7:2"])
    return beam.labelled({"inputs": ["tip force"], "outputs": ["tip deflection"]})


def reduced_models():
    """What `tests/data/models_3` holds."""
    superelement = lssmor.reduce(post(), BAND, TOL, interface=JOINT).rom
    return {
        "superelement": superelement,
        "assembly": post_with_mass(superelement),
        "table": lssmor.reduce(rubber_chain(), BAND, TOL).rom,
        "shape": lssmor.reduce(lssmor.parametrize(arm, {"length": (0.9, 1.2)}), BAND, TOL).rom,
    }


@pytest.fixture(params=[".npz", ".mat"])
def released(request):
    return lambda name: lssmor.load(ROOT / "tests" / "data" / "models_3" / f"{name}{request.param}")


def assert_responds_like(model, full, tol=TOL):
    H = full.transfer_function(S)
    assert abs(model.transfer_function(S) - H).max() <= tol * abs(H).max()


def test_a_superelement_keeps_its_interface(released):
    part = released("superelement")
    assert part.labels[:3] == JOINT and part.order < post().order
    assert (part.info["full_order"], part.info["band"], part.info["tol"]) == (18, BAND, TOL)
    assert_responds_like(post_with_mass(part), post_with_mass(post()), 10 * TOL)


def test_an_assembly_keeps_its_labels(released):
    assembly = released("assembly")
    assert assembly.labels[:3] == JOINT
    assert_responds_like(assembly, post_with_mass(post()), 10 * TOL)


def test_a_table_is_fitted_on_the_band_of_the_reduction(released):
    rom = released("table")
    assert_responds_like(rom, rubber_chain())
    with pytest.warns(lssmor.LssmorWarning, match="fit"):
        assert_responds_like(rom.causal_fit(), rubber_chain(), 0.1)


def test_a_shape_keeps_its_range_and_the_names_of_its_ports(released):
    rom = released("shape")
    assert (rom.info["inputs"], rom.info["outputs"]) == (("tip force",), ("tip deflection",))
    assert_responds_like(rom.at(length=1.07), arm(1.07), 10 * TOL)
    with pytest.warns(lssmor.LssmorWarning, match="outside the range"):
        rom.at(length=1.25)
