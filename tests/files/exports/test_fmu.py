"""FMUs, validated and run by FMPy, against closed forms."""

import re
import shutil
import subprocess
import xml.etree.ElementTree as ET
import zipfile
from pathlib import Path

import numpy as np
import pytest
from exported import AWKWARD_NAMES, STRICT, Thermal, chain, need_compiler, oscillator, peak_miss, run_c
from support import need

import lssmor
from lssmor._files.saved.expressions import declared, resolved

THERMAL = Thermal()
INPUTS, OUTPUTS, FIRST_PARAMETER = [0, 1], [2, 3], [4]


@pytest.fixture(scope="module")
def fmpy():
    need("fmpy")
    need_compiler()
    import fmpy.fmi2
    import fmpy.validation

    return fmpy


@pytest.fixture(scope="module")
def export(fmpy, tmp_path_factory):
    """Save, validate and unpack. Returns the folder."""

    def export(system, name="part", **options):
        path = tmp_path_factory.mktemp("fmu") / f"{name}.fmu"
        lssmor.save(system, path, **options)
        assert fmpy.validation.validate_fmu(str(path)) == []
        return fmpy.extract(path, path.parent / "unpacked")

    return export


@pytest.fixture(scope="module")
def stiff(export):
    return export(THERMAL.system())


@pytest.fixture(scope="module")
def varying(export):
    return export(THERMAL.system(lssmor.Parameter("h", 0.1, 100, varying=True)))


@pytest.fixture
def start(fmpy):
    """An instance for co-simulation, whose `messages` are those of its logger."""
    instances = []

    def start(folder, parameters=()):
        description = fmpy.read_model_description(folder, validate=False)
        identifier = description.coSimulation.modelIdentifier
        fmu = fmpy.fmi2.FMU2Slave(guid=description.guid, modelIdentifier=identifier, unzipDirectory=folder)
        fmu.messages, callbacks = [], fmpy.fmi2.fmi2CallbackFunctions()
        callbacks.logger = fmpy.fmi2.fmi2CallbackLoggerTYPE(
            lambda *call: fmu.messages.append(call[4].decode())
        )
        fmu.instantiate(callbacks=callbacks)
        instances.append((fmu, callbacks))
        fmu.setReal(FIRST_PARAMETER[0] + np.arange(len(parameters)), parameters)
        initialise(fmu)
        return fmu

    yield start
    for fmu, _ in instances:
        fmu.freeInstance()


def initialise(fmu):
    fmu.setupExperiment(startTime=0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    fmu.time = 0.0


def step(fmu, length, inputs):
    fmu.setReal(INPUTS, inputs)
    fmu.doStep(fmu.time, length)
    fmu.time += length
    return fmu.getReal(OUTPUTS)


def random_steps(seed, count=40):
    rng = np.random.default_rng(seed)
    return 10 ** rng.uniform(-10, 2, count), rng.normal(size=(count, 2))


@pytest.mark.parametrize(("kind", "limit"), [("CoSimulation", 1e-11), ("ModelExchange", 1e-6)])
def test_both_modes(fmpy, export, kind, limit):
    system, step_response = oscillator()
    options = {"stop_time": 3, "output_interval": 0.05, "relative_tolerance": 1e-9}
    result = fmpy.simulate_fmu(export(system), fmi_type=kind, start_values={"u1": 1}, **options)
    assert peak_miss(np.column_stack([result["y1"], result["y2"]]), step_response(result["time"])) < limit


@pytest.mark.parametrize(("kind", "limit"), [("CoSimulation", 1e-10), ("ModelExchange", 1e-6)])
def test_both_modes_with_a_parameter(fmpy, varying, kind, limit):
    options = {"stop_time": 2, "output_interval": 0.1, "relative_tolerance": 1e-9}
    result = fmpy.simulate_fmu(varying, fmi_type=kind, start_values={"u2": 1, "h": 0.7}, **options)
    steps = np.diff(result["time"])
    truth = THERMAL.response(steps, [[0, 1]] * len(steps), [0.7] * len(steps))
    assert peak_miss(np.column_stack([result["y1"], result["y2"]]), truth) < limit


def test_steps_of_any_length_are_exact_in_instances_side_by_side(start, stiff):
    instances, plans = [start(stiff), start(stiff)], [random_steps(1), random_steps(2)]
    results = [
        [step(fmu, steps[k], inputs[k]) for fmu, (steps, inputs) in zip(instances, plans, strict=True)]
        for k in range(40)
    ]
    for result, plan in zip(np.swapaxes(results, 0, 1), plans, strict=True):
        assert peak_miss(result, THERMAL.response(*plan)[1:]) < 1e-9


def test_a_varying_parameter_changes_between_steps(start, varying):
    fmu, (steps, inputs), values = start(varying), random_steps(3), np.tile([0.1, 0.1, 100, 7], 10)
    results = []
    for length, u, h in zip(steps, inputs, values, strict=True):
        fmu.setReal(FIRST_PARAMETER, [h])
        results.append(step(fmu, length, u))
    assert peak_miss(results, THERMAL.response(steps, inputs, values)[1:]) < 1e-9
    assert not fmu.messages


def test_a_ramp_is_exact(start, stiff):
    """Its response is the integral of the step response."""
    fmu = start(stiff)
    fmu.setRealInputDerivatives(INPUTS, [1, 1], [2.0, 0.0])
    fmu.doStep(0, 0.4)
    fmu.doStep(0.4, 1.1)
    static = np.linalg.solve(THERMAL.K, THERMAL.B[:, 0])
    lagging = Thermal()
    lagging.B = np.outer(THERMAL.E @ static, [1, 0])
    truth = 2 * (1.5 * THERMAL.C @ static - lagging.response([1.5], [[1, 0]])[1])
    assert peak_miss(fmu.getReal(OUTPUTS), truth) < 1e-9
    assert fmu.getReal(INPUTS) == pytest.approx([3, 0])


def test_save_restore_and_reset(start, varying):
    fmu, other = start(varying, [2.0]), start(varying)
    first = step(fmu, 0.3, [1, 2])
    state = fmu.getFMUstate()
    expected = step(fmu, 0.2, [0, 1])
    fmu.setReal(FIRST_PARAMETER, [50])
    step(fmu, 4, [5, 5])
    for instance, saved in [(fmu, state), (other, other.deSerializeFMUstate(fmu.serializeFMUstate(state)))]:
        instance.setFMUstate(saved)
        instance.time = 0.3
        assert step(instance, 0.2, [0, 1]) == expected
        instance.freeFMUstate(saved)
    fmu.reset()
    assert fmu.getReal(INPUTS + OUTPUTS + FIRST_PARAMETER) == [0, 0, 0, 0, pytest.approx(10**0.5)]
    fmu.setReal(FIRST_PARAMETER, [2.0])
    initialise(fmu)
    assert step(fmu, 0.3, [1, 2]) == first


def test_directional_derivatives_give_the_static_gain(start, stiff):
    fmu, states, derivatives = start(stiff), list(range(4, 12)), list(range(12, 20))
    J = np.array([fmu.getDirectionalDerivative(derivatives + OUTPUTS, [x], [1.0]) for x in states + INPUTS]).T
    gain = J[8:, 8:] - J[8:, :8] @ np.linalg.solve(J[:8, :8], J[:8, 8:])
    assert peak_miss(gain, THERMAL.C @ np.linalg.solve(THERMAL.K, THERMAL.B)) < 1e-9


def test_expressions_algebraic_unknowns_and_ranges(fmpy, export, start):
    parameters = declared({"a": [0, 1], "größe": [1, 3]})
    a, size = parameters.values()
    series = resolved("chebyshev(a, log(größe); 0 0: 1.5, 2 1: -0.25, 3 0: 0.125)", parameters)
    E, K, B, C = np.diag([1.0, 0, 2]), chain(3), np.eye(3)[:, :2], np.eye(3)[1:]
    system = lssmor.first_order(E=[(a, E)], A=[(-series, K), (-1 / (1 / size + a), np.eye(3))], B=B, C=C)
    with pytest.warns(lssmor.LssmorWarning, match="loses states at a = 0"):
        folder = export(system)
    values = {"a": 0.3, "größe": 2.5}
    fmu = start(folder, [values[name] for name in system.ranges])
    truth = system.at(**values).to_scipy().to_discrete(0.7)
    assert peak_miss(step(fmu, 0.7, [1, 2]), (truth.C @ truth.B + truth.D) @ [1, 2]) < 1e-12
    with pytest.raises(Exception, match="fmi2SetReal failed"):
        fmu.setReal(FIRST_PARAMETER, [1.0])
    assert "only before the start" in fmu.messages[0]
    outside = start(folder, [{"a": 0.3, "größe": 3.5}[name] for name in system.ranges])
    assert outside.messages == [
        "größe = 3.5 is outside its range from 1 to 3, so the model's error is unknown."
    ]
    with pytest.raises(Exception, match="fmi2ExitInitializationMode failed"):
        start(folder, [{"a": 0, "größe": 2}[name] for name in system.ranges])
    description = fmpy.read_model_description(folder)
    variable = next(x for x in description.modelVariables if x.name == "größe")
    assert (variable.variability, float(variable.min), float(variable.max)) == ("fixed", 1, 3)
    direct = [[x.name for x in y.dependencies if x.causality == "input"] for y in description.outputs]
    assert direct == [["u2"], []]


def described(system, path):
    """Without a compiler, which is quicker."""
    with (
        pytest.MonkeyPatch.context() as patch,
        pytest.warns(lssmor.LssmorWarning, match="only its C") as caught,
    ):
        patch.setenv("CC", "no-such-compiler")
        lssmor.save(system, path)
    with zipfile.ZipFile(path) as archive:
        return ET.fromstring(archive.read("modelDescription.xml")), str(caught[0].message)


def test_the_description_records_the_accuracy(tmp_path):
    rom = lssmor.reduce(lssmor.models.penzl(100), (0.5, 300), tol=1e-5).rom
    root, _ = described(rom, tmp_path / "part.fmu")
    accuracy = root.find("VendorAnnotations/Tool/Accuracy").attrib
    assert (accuracy["band"], float(accuracy["tol"]), accuracy["converged"]) == ("0.5 300.0", 1e-5, "true")
    assert float(accuracy["error_estimate"]) == rom.info["error_estimate"]
    assert all(text in root.get("description") for text in ("0.5 to 300 rad/s", "1e-05", "estimated error"))


@pytest.mark.parametrize(
    ("inputs", "outputs", "expected"),
    [
        (["a", "h"], ["a", "x1"], ["a_in", "h_2", "a_out", "x1"]),
        (["p", "p"], ["", "der(x2)"], ["p", "p_2", "y1", "der(x2)"]),
        (
            AWKWARD_NAMES[:2],
            AWKWARD_NAMES[2:],
            [*AWKWARD_NAMES[:2], r"two\nlines\t\x00??/", AWKWARD_NAMES[3]],
        ),
    ],
)
def test_names_stay_text_and_are_unique(fmpy, tmp_path, inputs, outputs, expected):
    system = THERMAL.system(lssmor.Parameter("h", 0, 1)).labelled({"inputs": inputs, "outputs": outputs})
    root, _ = described(system, path := tmp_path / "1 <wing> & é.fmu")
    assert fmpy.validation.validate_fmu(str(path)) == []
    assert [variable.get("name") for variable in root.find("ModelVariables")][:5] == [*expected, "h"]
    assert root.get("modelName") == "1 <wing> & é"
    assert re.fullmatch(r"[a-z]\w+", root.find("CoSimulation").get("modelIdentifier"), re.ASCII)


@pytest.mark.slow
def test_a_source_fmu_compiles_as_its_warning_says(start, tmp_path):
    _, warning = described(THERMAL.system(), tmp_path / "part.fmu")
    shutil.unpack_archive(tmp_path / "part.fmu", folder := tmp_path / "unpacked", "zip")
    assert not (folder / "binaries").exists()
    (folder / re.search(r"make the folder (\S+),", warning)[1]).mkdir(parents=True)
    subprocess.run(re.search("`(cc .*?)`", warning)[1].split(), cwd=folder, check=True)
    assert peak_miss(step(start(str(folder)), 1, [1, 0]), THERMAL.response([1], [[1, 0]])[1]) < 1e-9


def test_a_failing_compiler_leaves_a_source_fmu(tmp_path, monkeypatch):
    need_compiler()
    monkeypatch.setenv("CC", "cc --no-such-flag")
    with pytest.warns(lssmor.LssmorWarning, match="failed .*no-such-flag"):
        lssmor.save(THERMAL.system(), tmp_path / "part.fmu")
    assert [path.name for path in tmp_path.iterdir()] == ["part.fmu"]


def test_the_source_matches_the_standards_headers(fmpy, stiff):
    """They declare every function, so a wrong signature is an error. None may be missing either."""
    headers = Path(fmpy.__file__).parent / "c-code"
    command = ["cc", *STRICT, "-Wmissing-prototypes", f"-I{headers}", "-c", "sources/fmu.c", "-o", "fmu.o"]
    subprocess.run(command, cwd=stiff, check=True)
    symbols = subprocess.check_output(["nm", "-g", "fmu.o"], cwd=stiff, text=True)
    defined = re.findall(r" T _?(?:part_)?(\w+)", symbols)
    assert set(defined) == set(re.findall(r"TYPE +(fmi2\w+);", (headers / "fmi2Functions.h").read_text()))


def test_right_and_wrong_calls_under_the_sanitisers(tmp_path):
    described(THERMAL.system(lssmor.Parameter("h", 0.1, 100, varying=True)), tmp_path / "part.fmu")
    shutil.unpack_archive(tmp_path / "part.fmu", tmp_path, "zip")
    printed = run_c(tmp_path, Path(__file__).with_name("fmu_driver.c"), "-lm", flags=["-I."])
    assert float(printed) == pytest.approx(THERMAL.response([2.5], [[1, 0]], [1])[1, 0], rel=1e-9)


@pytest.mark.slow
def test_a_reduced_model_of_a_changing_shape(export, start):
    """The rod's cross-section is no short sum in its taper, so the weights are interpolated."""

    def build(taper):
        areas = np.exp(-taper * np.linspace(0, 1, 30))
        differences = np.eye(30) - np.eye(30, k=-1)
        K = 900 * differences.T @ np.diag(areas) @ differences
        return lssmor.first_order(E=np.diag(areas), A=-K, B=np.eye(30)[:, [9, 29]], C=np.eye(30)[[9, 29]])

    rom = lssmor.reduce(lssmor.parametrize(build, {"taper": (0, 2)}), (0, 1e3), tol=1e-5).rom
    fmu, truth = start(export(rom), [1.37]), build(1.37).to_scipy().to_discrete(0.2)
    assert peak_miss(step(fmu, 0.2, [1, 2]), truth.C @ truth.B @ [1, 2]) < 1e-4
