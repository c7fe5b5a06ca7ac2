"""One question gets one answer, whichever method asks it."""

import dataclasses

import numpy as np
import pytest
import scipy.linalg as la
from part_models import frame, on_ground

import lssmor
from lssmor import LssmorError, LssmorWarning

T, SPECTRUM = np.linspace(0, 3, 7), ([0.5, 3], [1, 1])
K = np.array([[3.0, -1], [-1, 2]])
#: Each analysis that needs one value of each parameter, as a function of the system and the keywords.
ANALYSES = {
    "transfer_function": lambda x, **p: x.transfer_function([1j], **p),
    "state_response": lambda x, **p: x.state_response(1j, **p),
    "simulate": lambda x, **p: x.simulate(T, 1, **p),
    "step_response": lambda x, **p: x.step_response(T, **p),
    "impulse_response": lambda x, **p: x.impulse_response(T, **p),
    "rms": lambda x, **p: x.rms(*SPECTRUM, **p),
    "response_psd": lambda x, **p: x.response_psd(*SPECTRUM, at=[1, 2], **p)[1],
    "poles": lambda x, **p: x.poles(**p),
    "is_stable": lambda x, **p: x.is_stable(**p),
    "is_passive": lambda x, **p: x.is_passive(**p),
    "to_first_order": lambda x, **p: x.to_first_order(**p).transfer_function([1j]),
    "to_scipy": lambda x, **p: x.to_scipy(**p).A,
}
WITHOUT_DAMPING = {
    "modes": lambda x, **p: x.modes((0, 9), **p).frequencies,
    "causal_fit": lambda x, **p: x.causal_fit(**p).matrices["K"],
}


def masses(stiffness, **damping):
    return lssmor.second_order(M=np.eye(2), K=[(stiffness, K)], B=[1, 0], Cv=[1, 0], **damping)


def with_modal_damping(system, ratio=0.03):
    return system.labelled({"reduce": {"modal_damping": ratio}})


@pytest.mark.parametrize("name", ANALYSES | WITHOUT_DAMPING)
def test_a_keyword_gives_a_parameter_its_value(name):
    analysis, system = (ANALYSES | WITHOUT_DAMPING)[name], masses(lssmor.Parameter("e", 1, 2), E=np.eye(2))
    np.testing.assert_allclose(analysis(system, e=1.3), analysis(masses(1.3, E=np.eye(2))), atol=1e-12)
    with pytest.raises(LssmorError, match="typo"):
        analysis(system, e=1.3, typo=1)


@pytest.mark.parametrize(
    ("name", "analysis"),
    [("t", "simulate"), ("u", "simulate"), ("tol", "step_response"), ("psd", "rms"), ("band", "modes")],
)
def test_a_parameter_named_like_an_argument_is_refused_by_name(name, analysis):
    system = masses(lssmor.Parameter(name, 1, 2), E=np.eye(2))
    with pytest.raises(LssmorError, match=rf"parameter '{name}' .* system.at\({name}=...\).{analysis}"):
        (ANALYSES | WITHOUT_DAMPING)[analysis](system, **{name: 1.3})
    np.testing.assert_allclose(system.poles(**{name: 1.3}), masses(1.3, E=np.eye(2)).poles())


@pytest.mark.parametrize("name", ANALYSES)
def test_modal_damping_is_never_dropped_from_an_analysis(name):
    with pytest.raises(LssmorError, match="modal damping needs the modes"):
        ANALYSES[name](with_modal_damping(masses(1)))


def test_modal_damping_is_never_dropped_from_an_export(tmp_path):
    system = with_modal_damping(frame((0, 0), (1, 0), 2, clamped=True, B=["3:2"], C=["3:2"]))
    for name in ("part.sp", "part.fmu"):
        with pytest.raises(LssmorError, match="modal damping needs the modes"):
            lssmor.save(system, tmp_path / name)
    with pytest.warns(LssmorWarning, match="modal damping"):
        lssmor.save(system, tmp_path / "part.pch")
    lssmor.save(system, tmp_path / "part.npz")
    assert lssmor.load(tmp_path / "part.npz").info["reduce"] == {"modal_damping": 0.03}


def test_modes_have_the_modal_damping_that_the_reduced_model_gets():
    system = with_modal_damping(masses(1))
    for modes in (system.modes((0, 9)), lssmor.reduce(system, (0, 9)).rom.modes((0, 9))):
        np.testing.assert_allclose(modes.frequencies, np.sqrt(la.eigvalsh(K)))
        np.testing.assert_allclose(modes.damping_ratios, 0.03)
    with pytest.raises(LssmorError, match="no damping of its own"):
        with_modal_damping(masses(1, E=np.eye(2))).modes((0, 9))


def test_modal_damping_passes_to_an_assembly_only_if_all_parts_share_it():
    arm, mass = frame((0, 0), (1, 0), 2, clamped=True), on_ground(["3:2"], M=1)
    turned = lssmor.place(with_modal_damping(arm), rotation=[[0, -1], [1, 0]])
    whole = lssmor.assemble([turned, with_modal_damping(mass)], inputs=["3:1"], outputs=["3:1"])
    np.testing.assert_allclose(whole.modes((0, 50)).damping_ratios, 0.03)
    with pytest.warns(LssmorWarning, match=r"parts\[0\] has a modal damping of 0.03"):
        assert not lssmor.assemble([turned, mass]).modes((0, 50)).damping_ratios.any()


def test_a_reduced_model_does_not_claim_to_hold_every_mode():
    system = lssmor.second_order(
        M=np.eye(3), K=np.diag([1.0, 2, 3]), rayleigh=(0.1, 0), B=[1, 0, 1], C=[1, 0, 1]
    )
    full, reduced = (x.modes((0, 9)) for x in (system, lssmor.reduce(system, (0, 9)).rom))
    assert (len(full), full.complete, len(reduced), reduced.complete) == (3, True, 2, False)
    assert "no other mode" in str(full) and "no other mode" not in str(reduced)


def test_info_shows_the_typed_records_and_steers_nothing():
    system = masses(lssmor.Parameter("e", 1, 2), E=np.eye(2)).labelled({"inputs": ["push"], "author": "me"})
    assert system.meaning.input_names == ("push",) and dict(system.info) == {
        "inputs": ("push",),
        "author": "me",
    }
    rom = lssmor.reduce(system, (0, 9), tol=1e-3).rom.replace(information={})
    assert dict(rom.info) == {"band": (0, 9), "tol": 1e-3, "full_order": 2, "inputs": ("push",)}
    with pytest.warns(LssmorWarning, match="outside the range"):
        rom.at(e=3)
    assert system.replace(information={"full_order": 9}).at(e=3).order == 2  # with no warning


def test_the_record_is_frozen():
    system = masses(1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        system.meaning.labels = None
    assert system.replace(rank=1).rank == 1 and system.rank is None


@pytest.mark.parametrize("entry", [{"band": 5}, {"band": (1, 2, 3)}, {"inputs": "ab"}, {"tol": "tight"}])
def test_a_typed_entry_is_checked(entry):
    with pytest.raises(LssmorError, match=next(iter(entry))):
        masses(1).labelled(entry)
