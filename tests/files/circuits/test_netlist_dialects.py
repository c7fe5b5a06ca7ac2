"""Netlists as other programs write them: what is read, what warns, what is refused, and the limits.

Values without a stated source are those that ngspice 39 and 41 print.
"""

import tracemalloc

import numpy as np
import pytest

import lssmor
from lssmor._files.circuits.spice import cards, hierarchy


@pytest.fixture
def written(tmp_path):
    def written(text):
        (tmp_path / "net.cir").write_text(text, encoding="utf-8")
        return tmp_path / "net.cir"

    return written


@pytest.fixture
def impedance(written):
    def impedance(lines, s=0):
        return lssmor.load(written(f"title\n{lines}\n"), inputs="a").transfer_function([s]).item()

    return impedance


@pytest.fixture
def volts(written):
    """At the times of .tran, across one ohm from the node a."""

    def volts(lines):
        circuit = lssmor.read_netlist(written(f"title\n{lines}\nRload a 0 1\n"), outputs="a")
        return circuit.sources @ circuit.system.transfer_function([0]).real.ravel()

    return volts


CELL = ".subckt s p w=5 r=7\nR1 p 0 {r}\n.ends\n.param w=1\n"


@pytest.mark.parametrize(
    ("lines", "ohms"),
    [
        ("R1 a 0 1d3", 1000),
        ("R1 a 0 2.2k\u03a9", 2200),
        ("R1 (a,0) resistance = 5 noisy=0", 5),
        ("R1 a 0 \\\\\n3", 3),
        ("R1 a Net-(R1-Pad2) 5\nR2 Net-(R1-Pad2) 0 5", 10),
        ("R1 a /io/Net-(U1-~{RST}) 5\nR2 /io/Net-(U1-~{RST}) 0 r=1", 6),
        ("G1 a 0 (a,0) 2", 0.5),
        ("R1 a 0 1\nR2 vol 0 1\nG1 a 0 vol 0 1", 1),
        ("R1 a 0 5\n.tran 1m", 5),
        ("R1 a 0 5\n.tran 0 1m 0 1u startup\nV1 b 0 AC 1 90\nR2 b 0 1", 5),
        ("R1 a 0 1k tc1=0.001 tc2=1e-5", 1000),
        ("R1 a 0 1k tc=0.01,0.001\n.temp=37\n.options tnom=27", 1200),
        ("R1 a 0 1k tc1=0.01 temp=47 dtemp=10\n.option tnom=27 temp=0", 1200),
        ("R1 a 0 1k\n.temp 0 27 85", 1000),
        ("R1 a 0 {-2^2 + 7 % 4 + 7 \\ 2 + 2^-1}", 2.5),
        ("R1 a 0 {1 < 2 && !0 ? 3 : 1/0}", 3),
        ("R1 a 0 {{1+2}*'2'}", 6),
        (".param a=2, b = {a * 3}\nR1 a 0 b", 6),
        (CELL + "X1 a s w={w} r={2*w}", 2),
        (CELL + "X1(a) s(r=4)", 4),
        (CELL + "X1 a / s params: r=8 m=2", 4),
        ("V1 a 0 SINE() AC 1 Rser=3", 3),
        ('L1 a 0 1u Ipk=2 Rser=4 Rpar=0 Cpar=0 mfg="A maker, Inc." pn="1=2"', 4),
        ("L1 a 0 1u Rser=0.5\n.backanno", 0.5),
        ("R1 a 4k7 4k7 noiseless\nR2 4k7 0 {r4k7 + 1meg5}\n.param r4k7=2k2\n.backanno", 1_506_900),
        ("R1 a noiseless 1 m=1\nR2 0 noiseless 2", 3),
    ],
    ids=repr,
)
def test_what_is_read_without_a_warning(impedance, lines, ohms):
    assert impedance(lines) == pytest.approx(ohms)


@pytest.mark.parametrize(
    ("lines", "ohms", "reading"),
    [
        ("R1 a 0 10a", 1e-17, "1e-18"),
        (".param c=10a\nR1 a 0 {c}", 1e-17, "1e-18"),
        ("R1 a 0 10A", 1e-17, "1e-18"),
        (".param i=2A\nR1 a 0 {5V/i}", 2.5, "ampere"),
        ("R1 a 1A {5/2.5e-1A}\nR2 1A 0 1", 21, "ampere"),
        (".subckt s 1A i=4A\nR1 1a 0 {1/i}\n.ends\nX1 a s", 0.25, "ampere"),
        ("R1 a 0 {2^3}\n.backanno", 8, "exclusive or"),
        ("R1 a 0 2x", 2e6, "1e6"),
        ("R1 a 0 {1mil}", 25.4e-6, "25.4e-6"),
        ("R1 a 0 {2w}", 2, "letters 'w'"),
        ("R1 a 0 2*3", 6, "without braces"),
        (".param w = 2 * 3 q = 4\nR1 a 0 {w}", 6, "read whole"),
        ("R1 a 0 {2^3^2}", 64, r"\(a\^b\)\^c"),
        ("R1 a 0 {2*-3^2}", -18, r"-\(a\^b\)"),
        ("R1 a 0 {(-2)^3}", -8, "odd power"),
        ("R1 a 0 {pwr(-2,3)}", 8, "positive"),
        ("R1 a 0 {log(10)}", np.log(10), "natural"),
        ("R1 a b 0\nR2 b 0 1", 1, "short"),
        ("R1 a 0 1k tc1=0.01\n.temp 37", 1100, "27 degrees"),
        (CELL + "X1 a s w=3 r={2*w}", 6, "takes the subcircuit's"),
        (CELL + "X1 a s r={2*w}", 10, "takes the subcircuit's"),
        (CELL + ".option parhier=global\n.param r=4\nX1 a s r=2", 4, "parhier"),
        ("X1 a s m=2\n.subckt s p m=1\nR1 p 0 {8*m}\n.ends", 16, "makes no copies"),
        ("X1 a s m=2\n.subckt s p\nR1 p 0 8 m=4\n.ends", 1, "multiplies"),
        ("R1 a b 1\nL1 b 0 1u\n.backanno", 1, "ideal"),
        ("R1 a 0 3\n.end\nR2 a 0 3", 3, "follows .end"),
        ("R1 a 0 3\n.options rshunt=1e9", 3, "rshunt is not applied"),
    ],
    ids=repr,
)
def test_a_warning_gives_the_reading(impedance, lines, ohms, reading):
    with pytest.warns(lssmor.LssmorWarning, match=rf"net.cir, line \d: .*{reading}"):
        assert impedance(lines) == pytest.approx(ohms, rel=1e-12, abs=0)


def test_one_warning_stands_for_all_lines(impedance):
    with pytest.warns(lssmor.LssmorWarning, match=r"line 2: c0: .*99 more lines") as said:
        assert impedance("\n".join(f"C{k} a 0 10a" for k in range(100)), 1e15j) == pytest.approx(-1j)
    assert len(said) == 1


def test_an_element_in_the_title_warns(written):
    with pytest.warns(lssmor.LssmorWarning, match=r"line 1: R1: the first line is the title"):
        lssmor.load(written("R1 a 0 1\nR2 a 0 1\n"), inputs="a")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("R1 a 0 1,5", "expected one value"),
        ("R1 a 0 1 000", "expected one value"),
        ("R1 a 0 {2}k", "inside the braces"),
        ("R1 a 0 {2", "never closed"),
        ("R1 (a 0 2", "brackets do not match"),
        ("R1 a 0 2 r=3", "given twice"),
        ("R1 a 0 2 m=2 m=3", "given twice"),
        ("L1 a 0 1u Lser=1p", "'lser' is not supported"),
        ("J1 __J1", "has no model"),
        ("V1 a 0 SIN(0 1 1k 0 0 0 -1)", "negative"),
        ("R1 a 0 2 m=", "has no value"),
        ("R1 a 0 \u0661", "neither a number"),
        ("R1 a 0 {2 3}", "'3' is out of place"),
        ("R1 a 0 {sqrt(1,2)}", "takes 1"),
        ("R1 a 0 {min(1, 1/0)}", "no value"),
        ("R1 a 0 {" + "(" * 500 + "1" + ")" * 500 + "}", "nested more than"),
        ("R1 a 0 {" + "-" * 5000 + "1}", "nested more than"),
        ("R1 a 0 1 tc1=1\n.temp 0 85", "one temperature"),
        (".param junk w=1", "expected name = value"),
        (".param f(x)={2*x}", "expected name = value"),
        (".subckt s p w=1 )q\n.ends", "expected name = value"),
        (".control\nrun", "no .endc"),
        ("V1 a 0 2 DC 3", "dc is given twice"),
        ("V1 a 0 PULSE(0 1) 5", "5 is not supported here"),
        ("V1 a 0 PULSE(0 1) PULSE(1n)", "given twice"),
        ("V1 a 0 PULSE(0 1 1n", "brackets do not match"),
        ("V1 a 0 PULSE(0 1 1n -1n)", "negative"),
        ("V1 a 0 PWL(0 0 td 1)", "the parameter 'td' is not defined"),
        ("V1 a 0 PWL(0 0 2n 1 3n 2) r=1n", "one of the times"),
        ("V1 a 0 PWL file=a.txt", "file is not supported"),
        ("V1 a 0 1 Cpar=1p", "cpar is not supported"),
        (".tran 1n 10n 2n 50n\nV1 a 0 1", "several intervals"),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_not_understood_whole_is_refused(volts, line, message):
    with pytest.raises(lssmor.LssmorError, match=rf"net.cir, line [23]: .*{message}"):
        volts(f"{line}\n.tran 1n 3n" if ".tran" not in line else line)


@pytest.mark.parametrize(
    "source", ["PWL(0 0 td 1)", "PWL 0 0 td 1", "PWL(0,0) (2n,1)", "PWL(0 0 1n .5 td 1) td 0"]
)
def test_a_parameter_named_like_a_keyword(volts, source):
    np.testing.assert_allclose(volts(f".param td=2n\nI1 0 a {source}\n.tran 1n 3n"), [0, 0.5, 1, 1])


@pytest.mark.parametrize(
    ("lines", "expected", "reading"),
    [
        ("I1 0 a PWL(0 0 1n 0 +2n 1)\n.tran 1n 3n", [0, 0, 0.5, 1], "from the one before"),
        ("I1 0 a PWL(+0 +0 +1n +0 +2n +1)\n.tran 1n 3n", [0, 0, 1, 1], "count from 0"),
        ("I1 0 a PULSE(1 3-1 0 2n)\n.tran 1n 2n", [1, 1.5, 2], "without braces"),
        ("I1 0 a 2A\n.tran 1n 1n", [2, 2], "ampere"),
        (".param i=1A\nI1 0 a {i}\n.tran 1n 1n", [1, 1], "ampere"),
        ("I1 0 a SINE(0 1 0.25 0 0 0 0.25)\n.tran 1 3\n.backanno", [0, 1, 0, 0], "jumping to its first"),
        ("I1 0 a SIN(0 1 0.25 0 0 0 0.5)\n.tran 1 3", [0, 1, 0, 0], "number of cycles"),
        ("I1 0 a PULSE(0 2A 0 2n)\n.tran 1n 2n", [0, 1, 2], "ampere"),
        ("I1 0 a PULSE(0 1 0 1n 1n 0)\n.tran 1n 3n", [0, 1, 1, 1], "whole run"),
        ("I1 0 a PWL(0 0 2n 1) AC 1\n.tran 1n 2n\n.ac lin 1 1 1", [0, 0.5, 1], "the waveform drives"),
        ("I1 0 a PWL(0 0 1m 1)\n.tran 1m", np.linspace(0, 1, 1001), "1000 steps"),
    ],
    ids=range(11),
)
def test_sources_that_warn(volts, lines, expected, reading):
    with pytest.warns(lssmor.LssmorWarning, match=reading):
        np.testing.assert_allclose(volts(lines), expected, atol=1e-12)


def test_a_sine_stops_after_its_cycles(volts):
    burst = volts("I1 0 a SINE(1 2 0.25 1 0 0 1.5)\n.tran 1 10\n.backanno")
    np.testing.assert_allclose(burst, [1, 1, 3, 1, -1, 1, 3, 1, 1, 1, 1], atol=1e-12)


@pytest.mark.parametrize(
    ("source", "swing"),
    [
        ("PULSE(0 1 0 1n 1n 5u 100u)", "5e-06"),
        ("PULSE(0 1 0 1n 1n 97u 100u)", "3e-06"),
        ("SIN(0 1 50k)", "1e-05"),
        ("EXP(0 1 1u 1u 5u 2u)", "6e-06"),
        ("PWL(0 0 100u 1 201u 1 202u 2 203u 2 204u 1 900u 1 1m 0)", "3e-06"),
    ],
)
def test_a_step_that_misses_a_waveform_warns(volts, written, source, swing):
    with pytest.warns(lssmor.LssmorWarning, match=rf"line 2: i1: .* {swing} s, .*shorten the step"):
        volts(f"I1 0 a {source}\n.tran 20u 1m")
    volts(f"I1 0 a {source}\n.tran 1u 1m")
    lssmor.load(written(f"title\nI1 0 a {source}\nR1 a 0 1\n.tran 20u 1m\n"), outputs="a")


@pytest.mark.parametrize(
    "source", ["PULSE(0 1 0 1n 1n 2 5)", "PWL(0 0 1 1 1.01 0.99 1.02 1 3 0)", "PWL(0 1)"]
)
def test_sharp_edges_and_ripple_do_not_warn(volts, source):
    assert volts(f"I1 0 a {source}\n.tran 0.5 10").max() == pytest.approx(1)


def test_parasitics_on_an_element(impedance):
    s = 0.7j
    across = 1 / 5 + s * 0.25
    capacitor, inductor = 1 / (2 + s * 3 + 1 / (s * 4)) + across, 1 / (2 + s * 4) + across
    assert impedance("C1 a 0 4 Rser=2 Lser=3 Rpar=5 Cpar=0.25", s) == pytest.approx(1 / capacitor)
    assert impedance("L1 a 0 4 Rser=2 Rpar=5 Cpar=0.25 m=3", s) == pytest.approx(1 / inductor / 3)


def test_a_missing_node_is_looked_for_in_sheets(written):
    with pytest.raises(lssmor.LssmorError, match="no node 'out'; is it '/out'"):
        lssmor.load(written("title\nR1 /out 0 1\n"), inputs="out")


def test_spef_is_no_netlist(written):
    with pytest.raises(lssmor.LssmorError, match="is SPEF"):
        lssmor.read_netlist(written('*SPEF "IEEE 1481-1999"\n*D_NET a 1\n*END\n'))


def test_the_largest_step_serves_where_there_is_no_step(volts):
    np.testing.assert_allclose(volts("I1 0 a PWL(0 0 1m 1)\n.tran 0 1m 0 250u"), np.linspace(0, 1, 5))


def test_an_ac_analysis_takes_the_ac_value(written):
    path = written(
        "title\nV1 a 0 SIN(0 10m 1k) AC 2 180\nR1 a b 1\nR2 b 0 3\n.ac lin 1 1 1\n.print ac v(b)\n"
    )
    assert lssmor.load(path).transfer_function([1j]).item() == pytest.approx(-1.5)


def test_names_with_brackets_as_ports(written):
    path = written(
        "title\nI1 0 Net-(C1-Pad1) 1\nR1 Net-(C1-Pad1) b 2\nR2 b 0 3\n.print dc v(Net-(C1-Pad1), b)\n"
    )
    assert lssmor.load(path).transfer_function([0]).item() == pytest.approx(2)
    named = lssmor.load(path, inputs="Net-(C1-Pad1)", outputs="v(Net-(C1-Pad1))")
    assert named.transfer_function([0]).item() == pytest.approx(5)


def test_one_card_couples_several_inductors(written):
    path = written("title\nL1 a 0 1\nL2 b 0 4\nL3 c 0 9\nK1 L1 L2 L3 0.5\n")
    Z = lssmor.load(path, inputs=["a", "b", "c"]).transfer_function([1j])[0]
    np.testing.assert_allclose(Z.imag, [[1, 1, 1.5], [1, 4, 3], [1.5, 3, 9]])


def test_a_library_has_the_pins_of_its_outermost_subcircuit(written):
    library = ".subckt\tcell p r=1\nR1 p 0 {r}\n.ends\n.subckt top a k=2\nX1 a cell r={3*k}\n.ends\n"
    assert lssmor.load(written(library)).transfer_function([0]).item() == pytest.approx(6)
    with pytest.raises(lssmor.LssmorError, match="but top, other: write a netlist"):
        lssmor.load(written(library + ".subckt other a\nR1 a 0 1\n.ends\n"))


def test_a_cell_is_measured_against_its_substrate_pin(written):
    cell = "* cell\n.subckt cell vsubs a b\nR1 a b 5\nC1 b vsubs 1\n.ends\n"
    system = lssmor.load(written(cell))
    assert system.info["inputs"] == ("a", "b") and "its pin vsubs is ground" in system.info["notes"]
    np.testing.assert_allclose(system.transfer_function([1j])[0], [[5 - 1j, -1j], [-1j, -1j]])
    across = lssmor.load(written(cell), inputs="a", outputs="v(a,vsubs)")
    assert across.transfer_function([1j]).item() == pytest.approx(5 - 1j)
    with pytest.warns(lssmor.LssmorWarning, match="the pin 'p3' is taken as ground"):
        lssmor.load(written(cell.replace("vsubs", "p3").replace(".ends", "C2 a p3 1\n.ends")))
    with pytest.warns(lssmor.LssmorWarning, match="nothing is connected to vdd"):
        assert lssmor.load(written(cell.replace("a b\n", "a b vdd\n"))).n_inputs == 2


def test_long_chains_and_deep_nests(impedance):
    count = 2000
    chain = "".join(f".param p{k + 1}={{p{k}+1}}\n" for k in range(count))
    assert impedance(f"{chain}.param p0=1\nR1 a 0 {{p{count}}}") == pytest.approx(count + 1)
    assert impedance("R1 a 0 {" + "+".join("1" * count) + "}") == pytest.approx(count)
    calls = "".join(f".subckt s{k + 1} p r=0\nX1 p s{k} r={{r+1}}\n.ends\n" for k in range(count))
    nest = f".subckt s0 p r=0\nR1 p 0 {{r}}\n.ends\n{calls}X1 a s{count} r=1"
    assert impedance(nest) == pytest.approx(count + 1)


def tree(levels):
    text = "title\n.subckt s0 p\nR1 p q 1\nC1 q 0 1\n.ends\n"
    for k in range(levels):
        text += f".subckt s{k + 1} p\n" + "".join(f"X{j} p s{k}\n" for j in range(10)) + ".ends\n"
    return f"{text}X1 a s{levels}\n"


def test_the_limit_follows_the_memory(written, monkeypatch):
    tracemalloc.start()
    try:
        lssmor.load(written(tree(3)), inputs="a")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 3111 * cards.BYTES_AN_ELEMENT
    monkeypatch.setattr(hierarchy, "memory_limit", lambda: peak)
    with pytest.raises(lssmor.LssmorError, match=r"line \d+: x\d: the netlist expands to"):
        lssmor.load(written(tree(3)), inputs="a")
