"""SPEF, against nodal matrices that are written out here, and against the totals that an extractor gave."""

import gzip
import json
import re
import tracemalloc

import numpy as np
import pytest
from support import model_path

import lssmor
from lssmor._cli import main
from lssmor._files.circuits.spef import sections

CHIP = r"""*SPEF "IEEE 1481-1998"
*DESIGN "top // not a comment"
*DIVIDER /
*DELIMITER :
*BUS_DELIMITER [ ]
*T_UNIT 1 NS
*C_UNIT 10 FF
*R_UNIT 1 KOHM
*L_UNIT 1 UH

*NAME_MAP
*1 bus\[0\]
*2 u1
*3 u2 // a comment
*4 far

*PORTS
*1 I *C 0 0

*D_NET *1 0.9
*CONN
*P *1 I *C 0.0 1.5
*I *2:A I *C 2 3 *L 0.1 *D INV
*N *1:1 *C 1 1
*CAP
1 *1 0.1
2 *1:1 0.1:0.2:0.3
3 *1:1 other:1 0.25
4 *4:7 *2:A 0.35
*RES
1 *1 *1:1 2
2 *1:1 *1:2 0
3 *1:2 *2:A 4 *SC 1:0.05 2:-0.1
*END

/* a comment with
*D_NET inside it */
*D_NET other 0.75 *V 10
*CONN
*I *2:Y O *D INV
*I *3:A I *S 0.1 0.2
*CAP
1 *3:A 0.5
2 other:1 bus\[0\]:1 0.25
*RES
1 *2:Y other:1 1
*INDUC
1 other:1 *3:A 3
*END
"""
S = 2e10j


def impedance(branches, ports):
    """Of admittances between numbered nodes, where None is ground."""
    Y = np.zeros((9, 9), complex)
    for first, second, admittance in branches:
        column = np.eye(9)[first] - (0 if second is None else np.eye(9)[second])
        Y += admittance * np.outer(column, column)
    return np.linalg.inv(Y + np.diag(Y.diagonal() == 0))[np.ix_(ports, ports)]


BUS = [(0, None, S * 1e-15), (1, None, S * 2e-15), (2, None, S * 3.5e-15), (0, 1, 1 / 2e3), (1, 2, 1 / 4e3)]
OTHER = [(5, None, S * 5e-15), (3, 4, 1 / 1e3), (4, 5, 1 / (S * 3e-6))]
BOTH = impedance([*BUS, *OTHER, (1, 4, S * 2.5e-15)], [0, 2, 3, 5])


@pytest.fixture
def load(tmp_path):
    def load(text=CHIP, name="chip.spef", **options):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return lssmor.load(tmp_path / name, **options)

    return load


def assert_impedance(system, expected):
    np.testing.assert_allclose(system.transfer_function([S])[0], expected, rtol=1e-10)


@pytest.mark.parametrize("name", ["bus[0]", r"bus\[0\]", "*1"])
def test_one_net_has_its_coupling_at_ground(load, name):
    system = load(net=name)
    assert_impedance(system, impedance([*BUS, (1, None, S * 2.5e-15)], [0, 2]))
    assert system.info["inputs"] == system.info["outputs"] == ("bus[0]", "u1:A") and system.is_passive()
    assert all(word in " ".join(system.info["notes"]) for word in ("driven at bus[0]", "typical", "*L"))


def test_a_coupling_capacitor_counts_once(load):
    assert_impedance(load(net=["bus[0]", "other"]), BOTH)
    one_sided = CHIP.replace("2 other:1 bus\\[0\\]:1 0.25\n", "")
    assert_impedance(load(one_sided, net=["bus[0]", "other"]), BOTH)
    with pytest.warns(lssmor.LssmorWarning, match="different values for one coupling"):
        assert_impedance(load(CHIP.replace(":1 0.25\n*RES", ":1 0.1\n*RES"), net=["bus[0]", "other"]), BOTH)


def test_ports_by_name(load):
    system = load(net=["other", "bus[0]"], inputs="u1:Y", outputs=["u1:A", "bus[0]"])
    assert_impedance(system, BOTH[[1, 0], 2:3])


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("c.spef.gz", lambda text: gzip.compress(text.encode())),
        ("c.txt", lambda text: text.replace("\n", "\r\n").replace(" ", "\t").encode("utf-8-sig")),
        ("c.SPEF", lambda text: text.encode("utf-16")),
        ("c.spef", lambda text: text.replace("\n*CAP\n", " *CAP ").replace(" 0.35", "\n0.35")),
        ("c.spef", lambda text: re.sub(r"(?<=\S):(?=[A-Z]|\d\s)|(?<=R ):", "|", text)),
    ],
)
def test_files_as_they_are_saved(load, name, change):
    assert_impedance(load(change(CHIP), name, net=["bus[0]", "other"]), BOTH)


def test_pieces_may_end_anywhere(load, monkeypatch):
    for size in (1, 7, 50):
        monkeypatch.setattr(sections, "_PIECE", size)
        assert_impedance(load(net=["bus[0]", "other"]), BOTH)


HEAD = CHIP[: CHIP.index("*NAME_MAP")]
PINS = "*D_NET n 2\n*CONN\n*I a:Y O\n*I b:A I\n"


def test_a_net_without_resistors_is_one_node(load):
    for capacitors in ("", "*CAP\n1 a:Y 1.5\n2 b:A 0.5\n"):
        assert_impedance(load(f"{HEAD}{PINS}{capacitors}*END\n"), np.full((2, 2), 1 / (S * 2e-14)))


def test_capacitors_that_fall_short_of_the_total_are_noted(load):
    short, whole = (load(f"{HEAD}{PINS}*CAP\n1 a:Y {value}\n*END\n") for value in (1.4, 1.995))
    assert_impedance(short, np.full((2, 2), 1 / (S * 1.4e-14)))
    assert "only 1.4e-14 F" in " ".join(short.info["notes"]) and "only" not in " ".join(whole.info["notes"])


def test_islands(load):
    wire = "*RES\n1 a:Y b:A 1\n2 n:8 n:9 1\n*END\n"
    apart = load(f"{HEAD}{PINS}*CAP\n1 b:A 2\n2 n:7 5\n{wire}")
    assert apart.order == 2 and "2 element(s) on islands" in apart.info["notes"][-1]
    coupled = load(f"{HEAD}{PINS}*CAP\n1 b:A n:7 4\n2 n:7 4\n{wire}")
    for system in (apart, coupled):
        assert_impedance(system, impedance([(0, 1, 1e-3), (1, None, S * 2e-14)], [0, 1]))
    with pytest.warns(lssmor.LssmorWarning) as said:
        system = load(f"{HEAD}{PINS}*I c:A I\n*CAP\n1 b:A 2\n{wire}")
    assert system.info["inputs"] == ("a:Y", "b:A")
    assert "no wire joins c:A" in str(said[0].message) and "no port there" in str(said[1].message)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("*C_UNIT 10 FF", "*C_UNIT 1 NS", r"line 7: \*C_UNIT takes"),
        ("*R_UNIT 1 KOHM", "", r"no \*R_UNIT"),
        ("0.1:0.2:0.3", "0.1:0.2", "line 27: expected a value"),
        ("1 *1 *1:1 2", "1 *1 *1:1 2,5", "line 31: .*'2,5'"),
        ("1 *1 0.1", "1 *1 0,1", "line 2[67]: "),
        ("1 *1 *1:1 2", "1 *1 2", "line 31: expected a second node"),
        ("*2 u1\n", "", r"no entry \*2"),
        ("*I *2:A I", "*I *2:A X", "line 23: the direction"),
        ("4 *4:7 *2:A", "4 *4:7 *4:8", "line 29: neither node"),
        ("*END\n\n/*", "/*", r"line 20: the net has no \*END"),
        ("*D_NET *1", "*R_NET *1", "reduced already"),
        ("*1 bus\\[0\\]", "*1 bus\\[1\\]", r"no net 'bus\[0\]' \(is it 'bus\[1\]'"),
        ("*SPEF", "", "not SPEF"),
    ],
)
def test_errors_give_the_place(load, old, new, message):
    with pytest.raises(lssmor.LssmorError, match=f"chip.spef: .*{message}"):
        load(CHIP.replace(old, new, 1), net="bus[0]")


def test_what_must_be_chosen(load):
    for options, message in [
        ({}, r"choose a net .* bus\[0\], other"),
        ({"net": 3}, "net must be a name"),
        ({"net": "other", "inputs": "u9:A"}, "no pin or node 'u9:A'"),
    ]:
        with pytest.raises(lssmor.LssmorError, match=message):
            load(**options)
    with pytest.raises(lssmor.LssmorError, match="net is for SPEF"):
        load("title\nR1 a 0 1\n", "x.cir", net="a")


def test_a_cut_file_is_never_read_as_a_smaller_net(load):
    for length in range(0, CHIP.rindex("*END") + 3, 3):
        with pytest.raises(lssmor.LssmorError) as raised:
            load(CHIP[:length], net="other")
        assert raised.value.__cause__ is None


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(sections, "_PIECE", 2**12)
    path, peaks, sizes = tmp_path / "large.spef", [], []
    for count in (1000, 8000):
        names = "".join(f"*{k} a_long_name_of_net_{k}\n" for k in range(count))
        nets = (f"*D_NET *{k} 1\n*CONN\n*P *{k} I\n*CAP\n1 *{k} 1\n*END\n" for k in range(count))
        sizes.append(path.write_text(f"{HEAD}*NAME_MAP\n{names}{''.join(nets)}"))
        lssmor.load(path, net="a_long_name_of_net_0")  # so that no import is measured
        tracemalloc.start()
        try:
            assert lssmor.load(path, net=f"a_long_name_of_net_{count - 1}").order == 1
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] - peaks[0] < (sizes[1] - sizes[0]) / 10


def test_the_command_lists_nets_and_takes_several(load, tmp_path, capsys):
    load(net="other")
    assert main(["info", str(tmp_path / "chip.spef"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["nets"] == [
        {"name": "bus[0]", "pins": 2, "capacitance": pytest.approx(9e-15, rel=1e-12, abs=0)},
        {"name": "other", "pins": 2, "capacitance": pytest.approx(7.5e-15, rel=1e-12, abs=0)},
    ]
    assert main(["info", str(tmp_path / "chip.spef")]) == 0 and "9e-15  bus[0]" in capsys.readouterr().out
    assert main(["info", str(tmp_path / "chip.spef"), "--net", "other", "bus[0]", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["inputs"] == 4


def test_nets_of_an_extracted_chip_have_the_stated_capacitance():
    path = model_path("circuits/gcd_sky130hd.spef")
    for index, total in re.findall(r"\*D_NET (\S+) (\S+)", path.read_text())[::24]:
        Z = lssmor.load(path, net=index).transfer_function([1e7j])[0, 0, 0]
        assert (1 / (1e7j * Z)).real == pytest.approx(1e-12 * float(total), rel=1e-4, abs=0)
    result = lssmor.reduce(lssmor.load(path, net="req_rdy"), (1e7, 2e10), unit="hz", tol=1e-6)
    assert result.converged and result.rom.is_passive()
