"""Seeded random netlists, read by lssmor and by ngspice.

The two must agree, unless lssmor warns that it took another reading than ngspice's. Some draws are beyond
ngspice, so each test also asserts how many were compared.
"""

import re
import shutil
import subprocess
import warnings
from random import Random

import numpy as np
import pytest
from support import REQUIRED

import lssmor

SUFFIXES = ["", "", "t", "g", "meg", "k", "m", "u", "n", "p", "f", "mil"]
NAMES = ["w", "len", "td", "r0", "k_2"]


@pytest.fixture
def both(tmp_path):
    """lssmor's circuit and ngspice's table for some cards, or None where they need not agree."""
    if not shutil.which("ngspice"):
        (pytest.fail if "ngspice" in REQUIRED else pytest.skip)("ngspice is not installed")

    def run(draw, cards, analysis, nodes):
        text = "\n".join(["drawn", *(typed(draw, card) for card in cards), f".{analysis}", ""])
        (tmp_path / "own.cir").write_text(text)
        print(text)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            warnings.filterwarnings("ignore", ".*shorten the step")  # the samples are right all the same
            circuit = lssmor.read_netlist(tmp_path / "own.cir", outputs=nodes)
        if not all(re.search(r"as (in )?ngspice(;| does)", str(warning.message)) for warning in said):
            return None
        probes = " ".join(f"v({node})" for node in nodes)
        control = f".control\nset numdgt=15\nset wr_singlescale\nrun\nwrdata out.txt {probes}\nquit\n.endc\n"
        (tmp_path / "deck.cir").write_text(f"{text}{control}.end\n")
        (tmp_path / "out.txt").unlink(missing_ok=True)
        subprocess.run(["ngspice", "-b", "deck.cir"], cwd=tmp_path, capture_output=True, timeout=100)
        return (
            (circuit, np.loadtxt(tmp_path / "out.txt", ndmin=2)) if (tmp_path / "out.txt").exists() else None
        )

    return run


def typed(draw, card):
    """The card in any letter case, with blanks, tabs and continuations where it has a ~, and comments."""
    gaps = [" ", " ", "  ", "\t", " \t", "\n+ ", "\n* a comment\n+ "]
    card = re.sub("~", lambda _: draw.choice(gaps), card) + draw.choice(["", "", " ", " ; so", " $ so"])
    return draw.choice([card, card, card.upper()])


def literal(draw):
    digits = draw.choice(["7", "12", "1.5", ".25", "3.", "0.047", "2e2", "1.2e-1", "4e+0", "010"])
    return digits + draw.choice(SUFFIXES)


def formula(draw, names, depth):
    """Any formula whose value is real and finite."""
    if not depth or draw.random() < 0.15:
        return draw.choice([*names, *names, "2", "3", "0.5", "1.5", "700m", "0.002k", "1e0"])
    a, b, c = (formula(draw, names, depth - 1) for _ in range(3))
    atom, gap = formula(draw, names, 0), draw.choice(["", "", " "])
    power = draw.choice(["^", "**"])
    forms = [
        f"{a}{gap}+{gap}{b}",
        f"{a}{gap}-{gap}{b}",
        f"{a}{gap}*{gap}{b}",
        f"{a}{gap}/{gap}(1+({b}){power}2)",
        f"({a})",
        f"(-{a})",
        f"({a})*-2",
        f"(abs({a})+1){power}{draw.choice(['2', '0.5', '-1', f'2{power}0.5'])}",
        f"{atom}{power}2",
        f"({a}){power}{draw.choice('223')}",
        f"{draw.choice(['sin', 'cos', 'atan', 'tanh', 'abs', 'asinh'])}({a})",
        f"{draw.choice(['sqrt', 'ln', 'log', 'log10'])}(1+abs({a}))",
        f"{draw.choice(['int', 'floor', 'ceil', 'nint', 'sgn'])}({a}+0.0137)",
        f"{draw.choice(['min', 'max'])}({a},{gap}{b})",
        f"{draw.choice(['pow', 'pwr'])}({a},2)",
        f"({a}+0.0137{draw.choice(['<', '>', '<=', '>='])}{b}{gap}?{gap}{c}{gap}:{gap}{atom})",
        f"(({a}+0.0137>1){draw.choice(['&&', '||'])}({b}+0.0137<2))",
        f"(({a}+0.0137)%2)",
    ]
    return draw.choice(forms)


def quoted(draw, text):
    return draw.choice(["{{{}}}", "{{ {} }}", "'{}'"]).format(text)


def compare_operating_points(found):
    circuit, table = found
    volts = circuit.system.transfer_function([0]).real.ravel()
    np.testing.assert_allclose(volts, table[0, 1:], rtol=1e-8, atol=1e-11)


def suffixes(both, draw):
    cards, nodes = [f".temp~{draw.choice([27, 85, -40])}", ".options~tnom=25"], []
    for k in range(9):
        kind = "rcl"[k % 3]
        node = draw.choice([f"n{k}", f"{k + 1}", f"/top/n{k}", f"n_{k}.a"])
        value = literal(draw)
        unit = {"r": "ohm", "c": "f", "l": "h"}[kind] if value[-1].isalpha() and draw.random() < 0.4 else ""
        options = draw.sample(["m = 3", "tc1=1m", "tc2=2e-5", "scale=1.5", "dtemp=7"], draw.randrange(4))
        cards += ["~".join([f"{kind}{k}", node, draw.choice(["0", "gnd"]), value + unit, *options])]
        cards += [f"G{k}~0~{node}~in~0~1"]
        nodes.append(node)
    if found := both(draw, [*cards, "V1~in~0~dc~0~ac~1"], "ac lin 1 1k 1k", nodes):
        circuit, table = found
        H = circuit.system.transfer_function([2e3j * np.pi]).ravel()
        np.testing.assert_allclose(H, table[0, 1::2] + 1j * table[0, 2::2], rtol=1e-8)
    return found


def formulas(both, draw):
    cards = [f".param~{name}={quoted(draw, formula(draw, NAMES[:k], 1))}" for k, name in enumerate(NAMES)]
    draw.shuffle(cards)
    cards += [f"V{k}~n{k}~0~{quoted(draw, formula(draw, NAMES, 3))}" for k in range(3)]
    if found := both(draw, [*cards, "V9~n9~0~1"], "op", ["n0", "n1", "n2"]):
        compare_operating_points(found)
    return found


def scopes(both, draw):
    """Three levels of subcircuits, each of which gives its view of every parameter as a voltage."""

    def assignments(names):
        # A formula uses the names up to its own, so no two refer to each other.
        texts = [f"{draw.choice(NAMES[: NAMES.index(x) + 1])}*2+{draw.randrange(9)}" for x in names]
        texts = [draw.choice([quoted(draw, text), str(draw.randrange(1, 99))]) for text in texts]
        return [f"{name}{draw.choice(['=', ' = '])}{text}" for name, text in zip(names, texts, strict=True)]

    own = [draw.sample(NAMES, draw.randrange(1, 5)) for _ in range(3)]

    def instance(level):
        given = draw.sample(own[level], draw.randrange(len(own[level]) + 1))
        return "~".join([f"X{level}", "0", f"s{level}", *assignments(given)])

    cards = [f".param~{name}={draw.randrange(1, 99)}" for name in NAMES] + ["V1~a~0~1", instance(0)]
    for level, names in enumerate(own):
        split = draw.randrange(1, len(names) + 1)
        marker = [draw.choice(["params:", ""])]
        cards += ["~".join(filter(None, [".subckt", f"s{level}", "g", *marker, *assignments(names[:split])]))]
        cards += [f".param~{text}" for text in assignments(names[split:])]
        cards += [f"V{k}~n{k}~g~{{{name}}}" for k, name in enumerate(NAMES)]
        cards += [instance(level + 1)] if level < 2 else []
        cards += [".ends"]
    nodes = [f"{path}.n{k}" for path in ("x0", "x0.x1", "x0.x1.x2") for k in range(len(NAMES))]
    if found := both(draw, cards, "op", nodes):
        compare_operating_points(found)
    return found


def waveform(draw):
    def time(*edges):
        return draw.choice([f"{draw.uniform(0.3, 4):.3f}n"] * 4 + ["{td}", *edges])

    levels = [draw.choice(["0", "1", "-2", "500m", "{td*1g}"]), draw.choice(["3", "-1.5v", "0.25"])]
    kind, after = draw.choice(["pulse", "sin", "exp", "pwl"]), []
    if kind == "pulse":
        values = [
            time("0", "-1.3n"),
            time("0"),
            time("0"),
            time(),
            time("0", "6n", "20n"),
            draw.choice("0123"),
        ]
    elif kind == "sin":
        values = [
            draw.choice(["0", "130meg", "0.3g"]),
            time("0", "-2n"),
            draw.choice(["0", "2e8", "-1e8"]),
            "30",
        ]
    elif kind == "exp":
        values = [time("0", "-1n"), time("0"), time("0", "7n"), time("0")]
    else:
        times = [
            f"{t:.3f}n" for t in np.cumsum([draw.choice([0, 0.7])] + [draw.uniform(0.3, 2) for _ in "abc"])
        ]
        levels, values = [word for t in times for word in (t, str(draw.randint(-3, 3)))], []
        after = draw.sample([f"r={draw.choice(times[:-1])}", f"td={time('0')}"], draw.randrange(3))
    words = draw.choice(["~", ",", ", "]).join(levels + values[: draw.randrange(len(values) + 1)])
    before = draw.choice([[], [], ["dc~0.3"], ["0.3"], ["dc~0~ac~1"]])
    return "~".join(
        [*before, draw.choice([f"{kind}({words})", f"{kind} ( {words} )", f"{kind}~{words}"]), *after]
    )


def waveforms(both, draw):
    cards = [".param~td=1.7n", *(f"V{k}~n{k}~0~{waveform(draw)}" for k in range(3))]
    if found := both(draw, cards, "tran 0.5n 10n 0 5p", ["n0", "n1", "n2"]):
        circuit, table = found
        volts = circuit.sources @ circuit.system.transfer_function([0])[0].real.T
        for t, own in zip(circuit.times, volts, strict=True):
            # At a jump, either side will do.
            near = table[abs(table[:, 0] - t) < 8e-12, 1:]
            low, high = near.min(axis=0), near.max(axis=0)
            assert np.all(abs(own - (low + high) / 2) <= high - low + 1e-3), (t, own, near)
    return found


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 60), marks=pytest.mark.slow)], ids=str)
@pytest.mark.parametrize("trial", [suffixes, formulas, scopes, waveforms])
def test_lssmor_reads_what_ngspice_reads(both, trial, seeds):
    compared = sum(trial(both, Random(seed)) is not None for seed in seeds)
    assert compared >= 0.6 * len(seeds)
