"""`verify` can disagree with the estimate, and the remarks say what a converged model does not hold."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import beam, column, dense, direct_response, heat_square, norms

import lssmor
from lssmor.coefficients import Power

MASS, LAPLACIAN = heat_square(21)
STIFFNESS, B, C = LAPLACIAN + 2 * MASS, column(441, 30), column(441, 333).T


def modal_sum(ratio, omega):
    squares, shapes = la.eigh(dense(STIFFNESS), dense(MASS))
    w, s = np.sqrt(squares), 1j * omega[:, None]
    return ((C @ shapes) * (B.T @ shapes) / (s * s + 2 * ratio(w) * w * s + squares)).sum(axis=1)


@pytest.mark.parametrize("band", [(0, 9), (6.4, 6.5)])
@pytest.mark.parametrize(
    "ratio",
    [0.004, lambda w: 0.01 + 0.002 * w, lambda w: np.interp(w, [3, 7, 20], [0.05, 0.01, 0.03])],
    ids=["constant", "rising", "table"],
)
def test_modal_damping_is_measured_against_the_modal_sum(ratio, band):
    system = lssmor.second_order(M=MASS, K=STIFFNESS, B=B, C=C)
    result, omega = lssmor.reduce(system, band, 1e-5, modal_damping=ratio), np.linspace(*band, 2000)
    H = modal_sum(ratio if callable(ratio) else lambda w: ratio, omega)
    errors = abs(H - result.rom.transfer_function(1j * omega).ravel()) / abs(H).max()
    assert result.converged and errors.max() <= 1e-5 and result.rom.order <= 30
    assert result.verify([omega[errors.argmax()]]) == pytest.approx(errors.max(), rel=0.05)


def test_a_ratio_that_is_no_ratio_is_named():
    system = lssmor.second_order(M=MASS, K=STIFFNESS, B=B, C=C)
    for function, message in [
        (lambda f: 2.0, "below 1"),
        (lambda f: -1.0, "modal_damping"),
        (len, "no number"),
    ]:
        with pytest.raises(lssmor.LssmorError, match=message):
            lssmor.reduce(system, (1, 9), modal_damping=function)


def with_narrow_feature(width):
    def notch(s):
        return 30.0 * (abs(s.imag - 3.3) < width)

    return lssmor.StructuredSystem([(Power(1), MASS), (1, STIFFNESS)], B=[(1, B), (notch, C.T)], C=B.T)


def test_a_failed_verify_holds_for_every_truncation():
    result = lssmor.reduce(with_narrow_feature(1e-6), (1, 100), 1e-4)
    with pytest.warns(lssmor.LssmorWarning, match="direct solves show"):
        assert result.converged and result.verify([3.3]) > 1e-3
    with pytest.warns(lssmor.LssmorWarning, match="direct solves show"):
        assert not result.truncate(tol=1e-3).converged and not result.rom.info["converged"]


def test_it_solves_the_system_as_it_was_given(monkeypatch):
    """A fault in the preparation is not shared."""
    from lssmor._reduction.problem import form

    system = lssmor.first_order(E=MASS, A=-STIFFNESS, B=B, C=C)
    other = lssmor.first_order(E=MASS, A=-1.01 * STIFFNESS, B=B, C=C)
    monkeypatch.setattr(form, "with_symmetric_supports", lambda _: other)
    result = lssmor.reduce(system, (1, 100), 1e-5)
    with pytest.warns(lssmor.LssmorWarning, match="direct solves show"):
        assert result.verify(4) > 1e-3


def test_it_looks_at_resonances_and_on_both_scales():
    M, K = (A[2:, 2:] for A in beam(30))
    tip, k = column(60, 58), lssmor.Parameter("k", 0, 1e9)
    system = lssmor.second_order(
        M=M, K=[(1, K), (k, sp.csr_array(tip @ tip.T))], rayleigh=(1, 1e-6), B=tip, C=tip.T
    )
    result = lssmor.reduce(system, (1, 3e3), 1e-3)
    assert result.verify(40) <= 1e-3
    measured = result._verified
    values = np.array([x["k"] for x in measured.values])
    assert np.any((values > 0) & (values < 1e4)) and np.any((values > 3e8) & (values < 1e9))
    pairs = zip(measured.omega, values, strict=True)
    assert sum(abs(result.rom.at(k=x).poles().imag / w - 1).min() < 1e-9 for w, x in pairs) >= 5


def test_a_remark_names_where_the_model_is_far_off():
    system, band = lssmor.first_order(E=MASS, A=-STIFFNESS, B=B, C=C), (1, 2e3)
    result, omega = lssmor.reduce(system, band, 1e-3), np.geomspace(*band, 60)
    H = direct_response(system, omega)
    far_off = omega[norms(H - result.rom.transfer_function(1j * omega)) > 0.1 * norms(H)]
    (remark,) = result.remarks
    start = float(remark.split()[1])
    assert far_off[0] / 1.2 < start < 1.2 * far_off[0] and "error='relative'" in remark
    assert remark in repr(result) and not result.warnings
    assert not lssmor.reduce(system, band, 1e-3, error="relative").remarks


def test_a_remark_names_a_weak_direction_of_the_ports():
    ports = np.hstack([B, B + 1e-2 * C.T])
    system = lssmor.first_order(E=MASS, A=-STIFFNESS, B=ports, C=ports.T)
    (remark,) = lssmor.reduce(system, (1, 10), 1e-3).remarks
    assert "combination of the ports" in remark
    advised = float(remark.split("tol=")[1].split()[0])
    assert not lssmor.reduce(system, (1, 10), advised, error="relative").remarks


def test_a_bound_that_is_too_low_would_be_seen():
    """With few samples the bound is the surrogate's error, and not the model's distance from it."""
    system = lssmor.second_order(M=MASS, K=STIFFNESS, rayleigh=(0.3, 1e-3), B=B, C=B.T)
    result, omega = lssmor.reduce(system, (1, 12), 0.3, certify=True), np.linspace(1, 12, 60)
    projector, H = result._record.stack.outcome.projector, direct_response(system, omega)
    error = norms(H - projector.factors.surrogate.model.response(1j * omega)).max() / norms(H).max()
    assert 0 < error <= projector.accuracy.error <= result.error_bound - result._selection.choice.deviation


@pytest.mark.parametrize("units", [[1, 1], [1, 1e5], [1e-6, 1]])
def test_reduce_and_verify_agree_on_a_channel_that_is_all_but_zero(units):
    links = np.diff(np.eye(301), axis=0) * np.where(np.arange(300) < 150, 1, 1e-2)[:, None]
    K, ports = (links.T @ links)[1:, 1:], np.eye(300)[:, [20, 280]]
    system = lssmor.first_order(A=-sp.csr_array(K), B=ports, C=np.diag(units) @ ports.T)
    result = lssmor.reduce(system, (1e-4, 1e-3), tol=1e-7, per_channel=True)
    assert result.converged and result.verify(8) <= 1e-7
