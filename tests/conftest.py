"""Which tests a run takes."""

import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

# Each worker of `pytest -n` has a core. BLAS threads on top of that only fight for them.
if "PYTEST_XDIST_WORKER" in os.environ:
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # The filters for warnings may have loaded NumPy already, and then the variables come too late.
    threadpool_limits(1)

# Tests of several seconds. They are marked slow, which leaves them to tox.
# Each is the start of a test's name.
SLOW = (
    "test_factorisations_are_reused[butterfly_plate",
    "test_the_papers_experiments[butterfly_plate",
    "test_the_power_grid_benchmark",
    "test_a_badly_scaled_circuit_is_no_false_alarm",
    "test_the_inlet_is_itself_unstable",
    "test_tolerance[inlet",
    "test_tolerance[rail_20209",
    "test_tolerance[bips98_606",
    "test_snippets[docs/guides/",
)


def pytest_addoption(parser):
    parser.addoption("--record-passed", type=Path, help="list the tests that pass in this file")
    parser.addoption("--skip-passed", type=Path, help="leave out the tests in this file, if it exists")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.name.startswith(SLOW):
            item.add_marker(pytest.mark.slow)
    record = config.getoption("--skip-passed")
    if record and record.is_file():
        passed = set(record.read_text(encoding="utf-8").splitlines())
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid in passed])
        items[:] = [item for item in items if item.nodeid not in passed]


def pytest_terminal_summary(terminalreporter, config):
    if (record := config.getoption("--record-passed")) and not hasattr(config, "workerinput"):
        passed = [report.nodeid for report in terminalreporter.stats.get("passed", [])]
        record.write_text("\n".join(passed), encoding="utf-8")
