"""Models as C, compiled with every warning as an error and run under the sanitisers."""

import re
import subprocess

import numpy as np
import pytest
from exported import AWKWARD_NAMES, STRICT, Thermal, chain, need_compiler, oscillator, peak_miss, run_c

import lssmor

# Two instances take turns. Input j is cos(0.3 j step), so the first one is a unit step.
MAIN = """
#include <math.h>
#include <stdio.h>
#include "part.h"

int main(void)
{
    part_state state, other;
    part_real u[PART_INPUTS], y[PART_OUTPUTS];
    part_reset(&state);
    part_reset(&other);
    for (long k = 0; k < STEPS; k++) {
        for (int j = 0; j < PART_INPUTS; j++) u[j] = (part_real)cos(j * 0.3 * (double)k);
        part_step(&state, u, y);
        for (int i = 0; k % EVERY == 0 && i < PART_OUTPUTS; i++) printf("%.17g ", (double)y[i]);
        u[0] = -3;
        if (k < 10) part_step(&other, u, y);
    }
    return 0;
}
"""

STALL = """
#include <stdio.h>
#include "part.c"

static const char *from(float lack)
{
    const float u = 1, start = -G[0] / F[0] * (1 - lack);
    part_state state = {{start}, {0}};
    float y;
    /* The carry is nearly large enough to move the state, so it is at its coarsest. */
    const float carry = state.carry[0] = 2.9e-8f * start;
    part_step(&state, &u, &y);
    return state.x[0] == start && state.carry[0] == carry ? "stalls" : "moves";
}

int main(void)
{
    return printf("%s %s", from(FAR), from(NEAR)) < 0;
}
"""


@pytest.fixture
def outputs_of(tmp_path):
    def outputs_of(system, steps, every=1, **options):
        lssmor.save(system, tmp_path / "part.c", **options)
        (tmp_path / "main.c").write_text(MAIN)
        flags = [f"-DSTEPS={steps}", f"-DEVERY={every}", "-Wdouble-promotion"]
        printed = run_c(tmp_path, "main.c", "part.c", "-lm", flags=flags)
        return np.array(printed.split(), float).reshape(-1, system.n_outputs)

    return outputs_of


def recorded_error(folder):
    return float(re.search(r"adds an error of (\S+)", (folder / "part.h").read_text())[1])


def test_a_stiff_model_with_awkward_names(outputs_of, tmp_path):
    thermal, steps = Thermal(), 60
    system = thermal.system().labelled({"inputs": AWKWARD_NAMES[:2], "outputs": AWKWARD_NAMES[2:]})
    inputs = np.cos(0.3 * np.outer(np.arange(steps - 1), [0, 1]))
    assert peak_miss(outputs_of(system, steps, dt=0.4), thermal.response([0.4] * (steps - 1), inputs)) < 1e-10
    assert "y[1]: @INPUTS@ %s part_x" in (tmp_path / "part.h").read_text()


def test_a_step_longer_than_every_period(outputs_of):
    system, step_response = oscillator()
    assert peak_miss(outputs_of(system, 20, dt=1.1), step_response(1.1 * np.arange(20))) < 1e-11


def test_a_cluster_with_feedthrough(outputs_of, tmp_path):
    """Three integrators in a row cannot be separated."""
    system = lssmor.first_order(A=np.eye(3, k=1), B=[[0], [0], [1]], C=[[1, 0, 0]], D=[[2]])
    t = 0.5 * np.arange(30)
    assert peak_miss(outputs_of(system, 30, dt=0.5)[:, 0], 2 + t**3 / 6) < 1e-13
    assert "CLUSTERS = 1," in (tmp_path / "part.c").read_text()


@pytest.mark.slow
def test_a_model_without_dynamics(outputs_of):
    system = lssmor.first_order(E=[[0]], A=[[-4]], B=[[1]], C=[[1]])
    assert outputs_of(system, 3, dt=1).ravel().tolist() == [0.25] * 3


def test_single_precision_does_not_stall_on_a_slow_mode(outputs_of, tmp_path):
    """Each step changes the state by less than its rounding, long before it has settled."""
    system, every = lssmor.first_order(A=[[-1e-2]], B=[[1e-2]], C=[[1]]), 10_000
    result = outputs_of(system, 100 * every, every, dt=1e-3, precision="single")[:, 0]
    assert peak_miss(result, -np.expm1(-1e-5 * every * np.arange(100))) < 3 * recorded_error(tmp_path) < 1e-6


def test_the_recorded_error_of_single_precision_is_the_real_one(outputs_of, tmp_path):
    system, step_response = oscillator(damping=(1e-3, 0))
    with pytest.warns(
        lssmor.LssmorWarning, match="single precision adds .* above the model's tolerance 1e-06"
    ):
        result = outputs_of(system.labelled({"tol": 1e-6}), 200_000, 97, dt=0.05, precision="single")
    error = max(map(peak_miss, result.T, step_response(0.05 * 97 * np.arange(len(result))).T))
    assert error / 3 < recorded_error(tmp_path) < 3 * error


def test_single_precision_is_judged_against_the_settled_response(tmp_path):
    """Heat needs far more than 2^24 of these steps to reach the far end."""
    rod = lssmor.first_order(A=-1e-3 * chain(12), B=np.eye(12)[0], C=np.eye(12)[-1])
    lssmor.save(rod, tmp_path / "part.c", dt=1e-4, precision="single")
    assert recorded_error(tmp_path) < 1e-5
    assert "not settled" not in (tmp_path / "part.h").read_text()


def test_the_recorded_error_covers_the_stall_of_the_carry(tmp_path):
    """From a state that lacks a given share of its final value, the code either moves or stalls."""
    lssmor.save(
        lssmor.first_order(A=[[-1]], B=[[1]], C=[[1]]), tmp_path / "part.c", dt=1e-10, precision="single"
    )
    (tmp_path / "main.c").write_text(STALL)
    error = recorded_error(tmp_path)
    flags = [f"-DFAR={error}f", f"-DNEAR={error / 10}f"]
    assert run_c(tmp_path, "main.c", flags=flags).split() == ["moves", "stalls"]


def test_the_header_says_how_long_an_undamped_model_was_followed(tmp_path):
    with pytest.warns(lssmor.LssmorWarning, match="in their first 8388608 steps"):
        lssmor.save(oscillator(damping=(0, 0))[0], tmp_path / "part.c", dt=0.05, precision="single")
    assert "in their first 8388608 steps" in (tmp_path / "part.h").read_text()


def test_it_needs_no_library_and_has_no_global_state(tmp_path):
    need_compiler()
    lssmor.save(oscillator()[0], tmp_path / "2 wing-é.c", dt=0.1)
    command = [
        "cc",
        *STRICT,
        "-O2",
        "-ffreestanding",
        "-nostdinc",
        "-fno-stack-protector",
        "-c",
        "2 wing-é.c",
    ]
    subprocess.run([*command, "-o", "wing.o"], cwd=tmp_path, check=True)
    symbols = subprocess.check_output(["nm", "wing.o"], cwd=tmp_path, text=True)
    assert not re.search(r" [UBbDdC] ", symbols)
    assert "model_2_wing___step" in symbols


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("part.c", {}, "dt=1e-3"),
        ("part.c", {"dt": 0}, "dt must be above 0"),
        ("part.c", {"dt": float("nan")}, "dt must be a finite"),
        ("part.c", {"dt": 1, "precision": "half"}, "unknown precision"),
        ("part.c", {"dt": 1, "pade": 0}, "pade must be"),
        ('a"b.c', {"dt": 1}, "cannot include"),
        ("part.fmu", {"dt": 1}, r"dt \(--dt\) is only for an output that ends in .c"),
        ("part.npz", {"pade": 3}, "ends in .fmu or .c"),
        ("part.sp", {"first_scalar_point": 3}, "ends in .pch"),
    ],
)
def test_bad_options(tmp_path, name, options, message):
    with pytest.raises(lssmor.LssmorError, match=message):
        lssmor.save(oscillator()[0], tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_parameters_need_values(tmp_path):
    with pytest.raises(lssmor.LssmorError, match=r"system.at\(h=...\)"):
        lssmor.save(Thermal().system(lssmor.Parameter("h", 0, 1)), tmp_path / "part.c", dt=1)


def test_a_step_that_overflows_is_refused(tmp_path):
    system = lssmor.first_order(A=[[1.0]], B=[[1]], C=[[1]])
    with (
        pytest.warns(lssmor.LssmorWarning, match="unstable"),
        pytest.raises(lssmor.LssmorError, match="overflows"),
    ):
        lssmor.save(system, tmp_path / "part.c", dt=100, precision="single")


def test_nothing_of_the_users_is_lost(tmp_path):
    system, header = oscillator()[0], tmp_path / "part.h"
    header.write_text("mine")
    with pytest.raises(lssmor.LssmorError, match="not written by lssmor"):
        lssmor.save(system, tmp_path / "part.c", dt=1)
    (tmp_path / "part.c").write_text("old")
    with pytest.raises(lssmor.LssmorError, match="not written by lssmor"):
        lssmor.save(system, tmp_path / "part.c", dt=1)
    assert header.read_text() == "mine"
    header.unlink()
    header.mkdir()
    with pytest.raises(lssmor.LssmorError, match="it is a folder"):
        lssmor.save(system, tmp_path / "part.c", dt=1)
    assert (tmp_path / "part.c").read_text() == "old"
