"""What an export says of its model."""

import numpy as np
import pytest
from exported import Thermal, chain

import lssmor


@pytest.fixture
def header_of(tmp_path):
    def header_of(system):
        lssmor.save(system, tmp_path / "part.c", dt=1)
        return (tmp_path / "part.h").read_text()

    return header_of


def test_the_error_of_a_superelement_is_a_share_of_energy(header_of):
    labels = [f"{k}:1" for k in range(1, 21)]
    part = lssmor.second_order(
        M=np.eye(20), K=chain(20), rayleigh=(0.1, 0), B=["20:1"], C=["20:1"], labels=labels
    )
    header = header_of(lssmor.reduce(part, (0, 0.3), interface=["20:1"]).rom)
    assert "of the energy of a motion" in header and "peak of |H|" not in header


def test_an_error_for_each_channel(header_of):
    rom = lssmor.reduce(Thermal().system(), (0, 1), per_channel=True).rom
    assert "of the peak of each entry of H" in header_of(rom)


def test_an_unstable_model_says_so(header_of):
    with pytest.warns(lssmor.LssmorWarning, match="unstable"):
        assert "UNSTABLE" in header_of(lssmor.first_order(A=[[0.1]], B=[[1]], C=[[1]]))
    assert "UNSTABLE" not in header_of(Thermal().system())


def test_no_port_takes_the_name_of_the_clock(header_of):
    assert "y[0]: time_2" in header_of(Thermal().system().labelled({"outputs": ["time", "y"]}))


def test_a_python_function_of_a_parameter_is_refused_for_what_it_is(tmp_path):
    speed = lssmor.Parameter("speed", 1, 2)
    system = lssmor.first_order(A=[(lambda s: -np.interp(speed, [1, 2], [1, 3]), [[1.0]])], B=[[1]], C=[[1]])
    with pytest.raises(lssmor.LssmorError, match="Python function of the parameter 'speed'"):
        lssmor.save(system, tmp_path / "part.fmu")
    lssmor.save(system.at(speed=1.5), tmp_path / "part.c", dt=1)


def test_fixed_values_are_recorded_and_one_out_of_range_voids_the_error(header_of, tmp_path):
    rom = lssmor.reduce(Thermal().system(lssmor.Parameter("h", 1, 2)), (0, 1), tol=1e-3).rom
    header = header_of(rom.at(h=1.5))
    assert "fixed at h = 1.5" in header and "estimated error" in header and "UNKNOWN" not in header
    with pytest.warns(lssmor.LssmorWarning, match="outside the range"):
        lssmor.save(rom.at(h=9), tmp_path / "rom.npz")
    header = header_of(lssmor.load(tmp_path / "rom.npz"))
    assert "UNKNOWN" in header and "estimated error" not in header
