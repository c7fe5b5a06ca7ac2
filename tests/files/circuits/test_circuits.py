"""Netlists in and models out, judged by ngspice, scikit-rf and pyYeti."""

import bz2
import gzip
import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
import scipy.linalg as la
from support import REQUIRED, beam, column, dense, model_path, need, random_system, rlc_mesh

import lssmor
from lssmor._cli import main

AMPLIFIER = """C1 a b 1 is the title
.PARAM gain=2.5 Rload = {2 * base} base=1.1k
.param tiny='sqrt(4) * 1p + 2^2 * 1e-13'
.global vdd
.subckt stage i o params: r=100 c={tiny}
R1 i mid {r} ; a comment
C1 mid GND {c * 3}
G1 o 0 mid 0 {1 / r}
Ro o vdd 1.5K m=2
.ends stage
.SUBCKT pair a b
X1 a m stage r=220
X2 m b
* a comment between the lines
+ stage c=4.7pF
.ENDS
Vdd vdd 0 DC 3.3
Rin in 0 50
Xa in n1 pair
E1 n2 0 n1 0 {gain}
Vs n2 n3 0
L1 n3 n4 120nH
L2 n5 0 0.3u
K1 L1 L2 0.6
R4 n4 0 {Rload} $ another
R5 n5 0 1MEG
C5 n5 0 2p
F1 0 n6 Vs 0.8
R6 n6 0 75
H1 n7 0 Vs 30
R7 n7 out 10
Vshort out far 0
C7 far 0 1e-11
"""
DRIVEN = """waveforms
I1 0 a PULSE(1m 3m 1n 0.5n 1n 2n 6n)
I2 0 b 0.5m pulse(0, -1m, 1n, 0.5n, 1n, 2n, 6n)
V3 c 0 PWL(0 0.1 2n 0.1 4n 0.5 9n -0.2)
V4 d 0 SIN(0.2 0.3 200meg 1n 1e8)
I5 b 0 EXP(0 1m 2n 1n 8n 2n)
I6 0 a 1mA
R1 a 0 100
R2 a b 50
C2 b 0 5p
R3 c b 200
L4 d e 20n
R4 e a 300
.tran 10p 15n
.print tran v(a) V(B) v(a, e) i(v3)
"""


@pytest.fixture
def ngspice(tmp_path):
    """Runs an analysis on a netlist, and returns its abscissa and the probes."""
    if not shutil.which("ngspice"):
        (pytest.fail if "ngspice" in REQUIRED else pytest.skip)("ngspice is not installed")

    def run(netlist, analysis, probes):
        control = f".control\nset numdgt=15\n{analysis}\nwrdata out.txt {' '.join(probes)}\n.endc\n.end\n"
        (tmp_path / "deck.cir").write_text(netlist + control)
        subprocess.run(["ngspice", "-b", "deck.cir"], cwd=tmp_path, capture_output=True, timeout=100)
        table = np.loadtxt(tmp_path / "out.txt")
        return table[:, 0], table[:, 1::3] + 1j * table[:, 2::3] if analysis.startswith("ac") else table[
            :, 1::2
        ]

    return run


@pytest.fixture
def netlist(tmp_path):
    def netlist(text, name="net.cir"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / name

    return netlist


def test_every_element_as_ngspice_has_it(ngspice, netlist):
    probes = ["v(far)", "v(n5)", "v(n6)", "v(xa.m)", "i(vs)"]
    hertz, H = ngspice(AMPLIFIER + "Itest 0 in dc 0 ac 1\n", "ac dec 5 1e5 1e10", probes)
    system = lssmor.load(netlist(AMPLIFIER), inputs=["IN"], outputs=probes)
    np.testing.assert_allclose(system.transfer_function(2j * np.pi * hertz)[:, :, 0], H, rtol=1e-7)
    assert system.info["inputs"] == ("in",) and system.info["outputs"] == tuple(probes)
    own = lssmor.read_netlist(netlist(AMPLIFIER + "Itest 0 in dc 0 ac 1\n"), outputs=probes)
    assert own.system.info["inputs"] == ("dc", "itest") and own.times is None
    np.testing.assert_allclose(own.system.transfer_function(2j * np.pi * hertz)[:, :, 1], H, rtol=1e-7)


def test_waveforms_as_ngspice_has_them(ngspice, netlist):
    circuit = lssmor.read_netlist(netlist(DRIVEN))
    assert circuit.system.info["inputs"] == ("dc", "i1", "v3", "v4", "i5")
    t, expected = ngspice(DRIVEN, "tran 1p 15n 0 1p", ["v(a)", "v(b)", "v(a,e)", "i(v3)"])
    y = circuit.system.simulate(circuit.times, circuit.sources, x0="steady")
    for own, other in zip(y.T, expected.T, strict=True):
        np.testing.assert_allclose(own, np.interp(circuit.times, t, other), atol=2e-4 * abs(other).max())


def test_the_form_is_passive(netlist):
    system = lssmor.load(netlist(DRIVEN), inputs=["a", "b"], collocated=True)
    E, A = (dense(system.matrices[name]) for name in "EA")
    assert la.eigvalsh(E)[0] >= 0 and la.eigvalsh(A + A.T)[-1] <= 1e-15 and system.is_passive()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("n.sp.gz", lambda text: gzip.compress(text.encode())),
        ("n.spice.bz2", lambda text: bz2.compress(text.upper().encode())),
        ("n.txt", lambda text: text.replace("\n", "\r\n").replace(" ", "\t") + ".end\nanything"),
        ("n.net", lambda text: text.replace("0.3u", "0.3\u00b5H").encode("utf-16")),
        ("n.cir", lambda text: text.replace("\n", "\n\n").rstrip().encode("utf-8-sig")),
    ],
)
def test_netlists_as_they_are_saved(netlist, name, change):
    found, expected = (
        lssmor.load(x, inputs="in", outputs="n5")
        for x in (netlist(change(AMPLIFIER), name), netlist(AMPLIFIER))
    )
    np.testing.assert_array_equal(found.transfer_function(1e8j), expected.transfer_function(1e8j))


def test_includes_and_libraries(netlist, tmp_path):
    (tmp_path / "My Parts").mkdir()
    netlist("R1 a 0 {r}\n.lib ../corners.lib slow\n", "My Parts/R.inc")
    netlist(".lib fast\n.param r=1\n.endl\n.lib slow\n.param r=7\n.endl\n", "corners.lib")
    system = lssmor.load(netlist('t\n.include "My Parts/R.inc"\n.options reltol=1e-4\n'), inputs="a")
    assert system.transfer_function(1j).item() == pytest.approx(7) and len(system.files) == 3
    assert ".options" in system.info["notes"][-1]


BOMB = "".join(
    f".subckt s{k} a\n" + "".join(f"x{j} a s{k + 1}\n" for j in range(9)) + ".ends\n" for k in range(12)
)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("M7 a a 0 0 nmos", "line 3: m7: .*transistor"),
        ("R2 b c 1", "line 3: r2: the node 'b' is floating"),
        ("I2 a b 1", "line 3: i2: the node 'b' is floating"),
        ("V1 a b 1\nV2 b 0 0\nV3 a 0 2", "line 5: v3: .*loop of voltage sources"),
        (".include net.cir", "line 3: .include: net.cir includes itself"),
        (".include absent.cir", "line 3: .*no file"),
        (".subckt s a\nX1 a t\n.ends\n.subckt t a\nX2 a s\n.ends\nX0 a s", "line 7: x2: .*'s' calls itself"),
        (BOMB + ".subckt s12 a\nr1 a 0 1\n.ends\nx0 a s0", "the limits are"),
        (".subckt s a\nR1 a 0 1", "line 3: .*no .ends"),
        ("X1 a nothing", "line 3: x1: there is no subcircuit 'nothing'"),
        (".subckt s a\n.ends\nX1 a s q=1", "no parameter 'q'"),
        ("R2 a 0 {__import__(1)}", "line 3: r2: there is no function"),
        ("R2 a 0 {(1).real}", "line 3: r2: .*plain arithmetic"),
        ("R2 a 0 {9^(9^9)}", "line 3: r2: .*no value"),
        (".param x={y} y={x}\nR2 a 0 {x}", "'x' is defined by itself"),
        ("R2 a 0 4k7", "line 3: r2: '4k7'"),
        ("R2 a 0 1 tce=0.1", "'tce' is not supported"),
        ("R1 a 0 2", "line 3: r1: this name is taken, on line 2"),
        ("K1 R1 L9 0.5", "there is no inductor 'r1'"),
        ("E1 b 0 POLY(1) a 0 1 2", "poly is not supported"),
        ("V1 a 0 SFFM(0 1 1k)", "sffm is not supported"),
        (".step param x 1 2 1", "line 3: .step: this command is not supported"),
        (".print tran v(zz)", "line 3: .print: there is no node 'zz'"),
    ],
    ids=lambda text: text[:18],
)
def test_errors_give_file_line_and_name(netlist, lines, message):
    with pytest.raises(lssmor.LssmorError, match=f"net.cir.*{message}"):
        lssmor.load(netlist(f"title\nR1 a 0 1\n{lines}\n"), inputs="a")


def test_what_is_not_applied_warns(netlist):
    for line in (".ic v(a)=1", "C1 a 0 1p ic=2"):
        with pytest.warns(lssmor.LssmorWarning, match="line 3.*not applied"):
            lssmor.load(netlist(f"title\nR1 a 0 1\n{line}\n"), inputs="a")


@pytest.mark.parametrize("text", [AMPLIFIER + ".print ac v(out)\n", DRIVEN], ids=range(2))
def test_mutations_end_in_a_circuit_or_a_clear_error(netlist, text):
    rng, insertions, read = (
        np.random.default_rng(0),
        ["", "\n", " ", "=", "(", "{", "}", "'", "0", "-", "e999", ".", "+", ","],
        0,
    )
    for _ in range(500):
        data = list(text)
        for place in rng.integers(len(data), size=rng.integers(1, 3)):
            data[place : place + rng.integers(4)] = insertions[rng.integers(len(insertions))]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                read += lssmor.read_netlist(netlist("".join(data))).system.order > 0
        except lssmor.LssmorError as error:
            assert "net.cir" in str(error) and error.__cause__ is None, "".join(data)
    assert 20 < read < 480


def plane():
    (E, A), B = rlc_mesh(8), column(176, 3, 40)
    return lssmor.reduce(lssmor.first_order(E=E, A=A, B=B, C=B.T), (1e7, 3e10), tol=1e-3).rom, 1e9


def cantilever():
    M, K = (A[2:, 2:] for A in beam(20))
    system = lssmor.second_order(
        M=M, K=K, rayleigh=(3, 1e-4), B=column(40, 38), C=column(40, 38, 10).T, D=[1e-4, 0]
    )
    return lssmor.reduce(system, (1, 3e3), tol=1e-5).rom, 30


def inductor():
    E = la.block_diag([[0, 1e-9], [0, 0]], 1e-9)
    return lssmor.first_order(E=E, A=np.diag([1, 1, -1]), B=[0, 1, 1], C=[-1, 0, 2], D=0.5), 1e8


def oblique():
    return random_system("singular-E", 1, n=20)[0], 0.3


@pytest.mark.parametrize("build", [plane, cantilever, inductor, oblique])
def test_ngspice_runs_the_subcircuit(ngspice, tmp_path, build):
    system, hertz = build()
    lssmor.save(system, tmp_path / "my.part.sp")
    p, m = system.D.shape
    pins = [f"n{k}" for k in range(p if p == m else p + m)]
    probes = [f"v({pin})" for pin in pins[-p:]]
    bench = f"bench\n.include my.part.sp\nX1 {' '.join(pins)} my_part\nI1 0 n0 dc 0 ac 1 sin(0 1 {hertz})\n"
    f, H = ngspice(bench, f"ac dec 7 {hertz / 100} {hertz * 100}", probes)
    expected = system.transfer_function(2j * np.pi * f)[:, :, 0]
    np.testing.assert_allclose(H, expected, atol=1e-7 * abs(expected).max())
    if system.is_stable():
        times = np.linspace(0, 2 / hertz, 4001)
        t, y = ngspice(bench, f"tran {times[1] / 2} {times[-1]} 0 {times[1] / 2}", probes)
        expected = system.simulate(times, np.outer(np.sin(2 * np.pi * hertz * times), np.eye(m)[0]))
        found = np.column_stack([np.interp(times, t, x) for x in y.T])
        np.testing.assert_allclose(found[20:], expected[20:], atol=5e-3 * abs(expected).max())
    lines = (tmp_path / "my.part.sp").read_text().splitlines()
    assert {line[0] for line in lines} <= set("*.+RCEFGV")
    if p == m:
        again = lssmor.load(tmp_path / "my.part.sp").transfer_function(2j * hertz)
        np.testing.assert_allclose(again, system.transfer_function(2j * hertz), rtol=1e-7)


def test_names_stay_on_their_lines(tmp_path):
    system = inductor()[0].labelled({"inputs": ["a\n.control\nshell\u2028x"]})
    lssmor.save(system, tmp_path / "a\n.end b.sp")
    lines = (tmp_path / "a\n.end b.sp").read_text().splitlines()
    assert [line for line in lines if line[0] == "."] == [".subckt a__end_b", ".ends a__end_b"]


def test_what_cannot_be_exported(tmp_path, capsys):
    one = np.eye(1)
    for system, name, message in [
        (lssmor.second_order(M=one, K=one, loss_factor=0.1, B=one, C=one), "x.sp", "real models only"),
        (lssmor.models.heated_rod(9), "x.sp", "Pade"),
        (lssmor.models.penzl(9), "x.pch", "second-order"),
        (
            lssmor.first_order(A=[(lssmor.Parameter("a", -2, -1), one)], B=one, C=one),
            "x.sp",
            "'a' has no value",
        ),
    ]:
        with pytest.raises(lssmor.LssmorError, match=message):
            lssmor.save(system, tmp_path / name)
    assert main(["demo", "penzl", "-o", str(tmp_path / "x.pch")]) == 1 and not capsys.readouterr().out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ports", [1, 2, 5])
def test_touchstone(tmp_path, ports, capsys):
    need("skrf")
    import skrf

    rng = np.random.default_rng(ports)
    system = lssmor.first_order(
        A=-np.diag([1e3, 1e4, 1e5]), B=1e5 * rng.random((3, ports)), C=rng.random((ports, 3))
    )
    lssmor.save(system, tmp_path / "z.npz")
    line = ["response", str(tmp_path / "z.npz"), "--band", "10", "1e6", "--reference", "75", "-o"]
    assert main([*line, str(tmp_path / f"z.s{ports}p")]) == 0
    network = skrf.Network(str(tmp_path / f"z.s{ports}p"))
    assert np.all(network.z0 == 75) and network.f[-1] == pytest.approx(1e6 / 2 / np.pi)
    np.testing.assert_allclose(
        network.z, system.transfer_function(2j * np.pi * network.f), rtol=1e-6, atol=1e-6
    )
    assert main([*line, str(tmp_path / "z.s3p")]) == 1 and f".s{ports}p" in capsys.readouterr().err


def test_dmig_goes_out_and_back(tmp_path):
    M, K = (A[2:, 2:] for A in beam(20))
    system = lssmor.second_order(
        M=M, K=K, rayleigh=(3, 1e-4), loss_factor=0.02, B=column(40, 38, 5), Cv=column(40, 10).T
    )
    rom, s = lssmor.reduce(system, (1, 3e3), tol=1e-5).rom, 1j * np.geomspace(1, 3e3, 9)
    lssmor.save(rom, tmp_path / "part.pch")
    assert max(map(len, (tmp_path / "part.pch").read_text().splitlines())) <= 72
    np.testing.assert_allclose(
        lssmor.load(tmp_path / "part.pch").transfer_function(s), rom.transfer_function(s), 1e-5
    )
    need("pyyeti")
    from pyyeti.nastran import bulk

    frames = bulk.rddmig(str(tmp_path / "part.pch"))
    for name, own in {"kaax": "K", "maax": "M", "baax": "E", "pax": "B"}.items():
        np.testing.assert_allclose(frames[name], rom.matrices[own], atol=1e-10 * abs(rom.matrices[own]).max())


def test_the_power_grid_benchmark():
    circuit = lssmor.read_netlist(model_path("circuits/ibmpg1t.spice.bz2"))
    assert circuit.system.D.shape == (20, 26) and circuit.sources.shape == (1001, 26)
    result = lssmor.reduce(circuit.system, (0, 2e10), tol=1e-4, unit="hz", keep="stability")
    assert result.converged and result.stable and result.factorizations <= 20
    text = bz2.decompress(model_path("circuits/ibmpg1t.output.bz2").read_bytes()).decode()
    published = {
        f"v({name})": np.array(rows.split(), float)[1::2]
        for name, rows in re.findall(r"(?s)Node: (\S+)(.*?)END", text)
    }
    expected = np.column_stack([published[name] for name in result.rom.info["outputs"]])
    assert abs(result.rom.simulate(circuit.times, circuit.sources, x0="steady") - expected).max() < 1e-3
