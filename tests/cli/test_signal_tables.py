"""The tables of `lssmor simulate`: headings, numbers, workbooks, jumps and netlists, against closed forms."""

import csv
import datetime
from pathlib import Path

import numpy as np
import pytest
from support import need

import lssmor
from lssmor._cli import main
from lssmor.coefficients import Delay

LAG = lssmor.first_order(A=-1, B=1, C=1)
#: The response at t = 1 of a lag to a unit step.
RISE = -np.expm1(-1)


def lag(*inputs):
    return lssmor.first_order(A=-1, B=[[1, 10]], C=1).labelled({"inputs": inputs})


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command, and gives the rows of numbers, or None if it refuses, and its messages."""
    monkeypatch.chdir(tmp_path)

    def command(*words):
        status = main(["simulate", *words])
        out, err = capsys.readouterr()
        return None if status else np.loadtxt(out.splitlines(), delimiter=",", skiprows=1), err

    return command


@pytest.fixture
def simulate(run):
    def with_table(system, text, *flags):
        lssmor.save(system, "model.npz")
        Path("in.csv").write_text(text, encoding="utf-8")
        return run("model.npz", "--signals", "in.csv", *flags)

    return with_table


@pytest.mark.parametrize(
    "unit", ["(W)", " (W)", "[W]", " [ % ]", "{W}", " <W>", "/W", " in W", "(W/(m K))", " (top) [W]", "(1,2)"]
)
def test_a_unit_does_not_hide_a_name(simulate, unit):
    y, err = simulate(lag("heater", "fan"), f"time(s),Fan{unit},heater{unit}\n0,0,1\n1,0,1\n")
    assert y[-1, 1] == pytest.approx(RISE) and not err


@pytest.mark.parametrize(
    ("inputs", "text"),
    [
        (("17:3", "18:3"), "Zeit,18:3 [N],17:3 [N]\n0,0,1\n1,0,1\n"),
        (("1", "2"), "time,2,1\ns,1/s,1/s\n0,0,1\n1,0,1\n"),
        (("total(A)", "total(B)"), "t,total(B)(W),total(A)\n0,0,1\n1,0,1\n"),
        (("v(a,b)", "v"), 't,v (V),"v(a,b)"\n0,0,1\n1,0,1\n'),
        (("p", "P"), "t,P,p\n0,0,1\n1,0,1\n"),
        (("heater", "fan"), "# time (s)  fan (W)  heater (W)\n0 0 1\n1 0 1\n"),
        (("T", "fan"), "Rate;100\nZeit;fan;T [°C]\n0;0;1\n1;0;1\n"),
        (("T", "fan"), "fan,T,time\n0,1,0\n0,1,1\n"),
        (("heater", "fan"), 't,fan,note,heater\n0,0,"on, at 50%",1\n1,0,,1\n'),
        (("heater", "fan"), "t;fan;heater;note\n0;0;1,0;time\n1;0;1,0\n"),
        (("", "base_z"), "t,u_1,base_z\n0,1,0\n1,1,0\n"),
        (("17:3", "base_z"), "0,1,0\n1,1,0\n"),
    ],
)
def test_names_of_any_form(simulate, inputs, text):
    y, err = simulate(lag(*inputs), text)
    assert y[-1, 1] == pytest.approx(RISE) and not err


@pytest.mark.parametrize(
    ("inputs", "heading", "message"),
    [
        (
            ("17:3", "base_z"),
            "t,force,shaker",
            "'force' or 'shaker', so the columns are taken in the order 17:3",
        ),
        (("heater", "fan"), "t,heater,fna", "no input is named 'fna'"),
        (("heater", "fan"), "t,,blower", "no input is named 'blower'"),
        (("", ""), "t,fan,heater", "in the order u_1, u_2"),
        (("heater", "fan"), "time fan power heater power", "one heading for each column"),
    ],
)
def test_the_order_is_never_taken_in_silence(simulate, inputs, heading, message):
    y, err = simulate(lag(*inputs), f"{heading}\n0,1,0\n1,1,0\n")
    assert y[-1, 1] == pytest.approx(RISE) and message in err


def test_a_heading_that_contradicts_the_order_is_refused(simulate):
    y, err = simulate(lag("heater", "fan"), "t,fan(W),other\n0,1,0\n1,1,0\n")
    assert y is None and "'fan(W)' is out of their order" in err


@pytest.mark.parametrize(
    ("row", "value"),
    [
        ('1.0,"1,500"', "1,500"),
        ('1,"1,500"', "1,500"),
        ('1,"1,500.5"', "1,500.5"),
        ('1,"1,500,000"', "1,500,000"),
        ("1.0;1,500", "1,500"),
        ("1,5;1.500", "1.500"),
        ("1;1 500", "1 500"),
        ("1;1'500", "1'500"),
    ],
)
def test_a_possible_thousands_separator_is_refused_with_its_place(simulate, row, value):
    mark = next(mark for mark in ";\t," if mark in row)
    y, err = simulate(LAG, f"t{mark}u\n0{mark}0\n{row}\n")
    assert y is None and f"line 3: {value!r}" in err


@pytest.mark.parametrize("rows", ["0;1,500\n1;1,500", '0,"1,5"\n1,"1,500"', "0.0;1.500\n1.0;1.500"])
def test_a_decimal_mark_that_the_table_confirms_is_read(simulate, rows):
    assert simulate(LAG, rows + "\n")[0][-1, 1] == pytest.approx(1.5 * RISE)


@pytest.mark.parametrize("rows", ["0\t1,500\n1\t1,500", "0;1.500\n1;1.500"])
def test_a_lone_mark_that_may_separate_thousands_is_decimal_with_a_warning(simulate, rows):
    y, err = simulate(LAG, rows + "\n")
    assert y[-1, 1] == pytest.approx(1.5 * RISE) and "separates thousands" in err


def test_numbered_headings_name_inputs_that_have_no_names(simulate):
    y, err = simulate(lssmor.first_order(A=-1, B=[[1, 10]], C=1), "t,u_2,u1\n0,0,1\n1,0,1\n")
    assert y[-1, 1] == pytest.approx(RISE) and not err


def test_a_doubtful_clock_and_an_empty_column_are_named(simulate):
    assert "'T(in)' is taken as the time" in simulate(LAG, "Zeit,T(in)\n0.0,20\n1.0,25\n")[1]
    assert "'fan' is empty" in simulate(LAG, "time,heater,fan\n0,1\n1,1\n")[1]


def test_a_workbook(run):
    need("openpyxl")
    import openpyxl

    book = openpyxl.Workbook()
    lssmor.save(lag("heater", "fan"), "model.npz")
    book.active.append(["Notes on the test"])
    for title, power in (("Cold", 1.125), ("Hot", "1,500")):
        sheet = book.create_sheet(title)
        for row in (["Run 3"], [], ["time (s)", "fan, W", "heater\n(W)"], [0, 0, power], [1, 0, power]):
            sheet.append([None, *row])
        book.save(f"{title}.xlsx")
    for name in ("Cold.xlsx", "Hot.xlsx:cold"):
        y, err = run("model.npz", "--signals", name)
        assert y[-1, 1] == pytest.approx(1.125 * RISE) and not err
    assert "name the sheet" in run("model.npz", "--signals", "Hot.xlsx")[1]
    assert "line 4: '1,500'" in run("model.npz", "--signals", "Hot.xlsx:Hot")[1]
    assert "never overwritten" in run("model.npz", "--signals", "Hot.xlsx:Cold", "-o", "Hot.xlsx")[1]


def sheet_of(rows):
    need("openpyxl")
    import openpyxl

    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("in.xlsx")
    lssmor.save(LAG, "model.npz")
    return "model.npz", "--signals", "in.xlsx"


@pytest.mark.parametrize("heading", ["time", "Zeit"])
@pytest.mark.parametrize("end", [datetime.time(0, 1, 1), datetime.timedelta(seconds=61)])
def test_times_on_a_clock_are_seconds(run, heading, end):
    y, err = run(*sheet_of([[heading, "u"], [datetime.time(0, 1), 1], [end, 1]]))
    np.testing.assert_allclose(y, [[60, 0], [61, RISE]])
    assert not err


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([2, "=B2"], "the cell B4 holds a formula"),
        (["=A3+1", "=B2"], "the cell A4 holds a formula"),
        ([datetime.datetime(2020, 1, 1), 1], "holds a date"),
    ],
)
def test_a_cell_without_a_number_is_named(run, row, message):
    y, err = run(*sheet_of([["time", "u"], [0, 1], [1, 1], row]))
    assert y is None and message in err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("heater,fan\n0,1\n1,1\n", "'heater' was taken as the time"),
        ("heater,fan\n2,1\n1,1\n", "'heater' was taken as the time"),
        ("time,fan,heatr\n0,1,2\n1,1,2\n", "no input is named 'heatr'"),
    ],
)
def test_the_heading_at_fault_is_named(simulate, text, message):
    y, err = simulate(lag("heater", "fan"), text)
    assert y is None and message in err


def test_a_parameter_named_like_an_argument_of_simulate(simulate):
    system = lssmor.first_order(A=[(-lssmor.Parameter("t", 1, 3), 1)], B=1, C=1)
    y, err = simulate(system, "time,t,u\n0,2,1\n1,2,1\n")
    assert y[-1, 1] == pytest.approx(rise(1, 2) / 2, rel=1e-5) and not err
    y, _ = simulate(system, "time,t,u\n0,2,0\n1,2,0\n1,3,1\n2,3,1\n")
    assert y[-1, 1] == pytest.approx(rise(1, 3) / 3, rel=1e-5)
    with pytest.raises(lssmor.LssmorError, match=r"use system.at\(t=...\).simulate"):
        system.simulate([0, 1], 1)


@pytest.mark.parametrize("name", ["out.xlsx", "out.XLS", "out.ods"])
@pytest.mark.parametrize("command", ["simulate --until 1", "response --band 1 2", "modes --band 0 2"])
def test_no_table_is_written_under_the_name_of_a_workbook(tmp_path, capsys, command, name):
    lssmor.save(LAG, tmp_path / "model.npz")
    verb, *flags = command.split()
    assert main([verb, str(tmp_path / "model.npz"), *flags, "-o", str(tmp_path / name)]) == 1
    out, err = capsys.readouterr()
    assert ".csv" in err and not out and not (tmp_path / name).exists()


def rise(t, rate=1.0):
    return -np.expm1(-rate * np.maximum(t, 0))


PULSE = "t,u\n0,0\n1,0\n1,1\n2,1\n3,1\n3,0\n4.5,0\n"


@pytest.mark.parametrize("rate", [1e-3, 1, 1e12])
def test_a_repeated_time_is_a_jump(simulate, rate):
    y, err = simulate(lssmor.first_order(A=-rate, B=rate, C=1, D=2), PULSE)
    t = np.array([0, 1, 2, 3, 4.5])
    exact = rise(t - 1, rate) - rise(t - 3, rate) + 2 * ((t > 1) & (t <= 3))
    np.testing.assert_allclose(y, np.column_stack([t, exact]), atol=1e-11)
    assert not err


def test_a_jump_through_a_delay(simulate):
    y, _ = simulate(lssmor.first_order(A=-1, B=[(Delay(0.3), 1)], C=1), PULSE)
    np.testing.assert_allclose(y[:, 1], rise(y[:, 0] - 1.3) - rise(y[:, 0] - 3.3), atol=2e-6)


def test_a_jump_away_from_the_equilibrium(simulate):
    y, _ = simulate(LAG, "t,u\n0,2\n0,3\n1,3\n", "--x0", "steady")
    np.testing.assert_allclose(y[:, 1], [2, 2 + RISE], atol=1e-11)


def test_a_jump_of_a_parameter(simulate):
    system = lssmor.first_order(A=[(-lssmor.Parameter("k", 0, 9, varying=True), 1)], B=1, C=1)
    y, _ = simulate(system, "t,k(1/s),u\n0,0,1\n1,0,1\n1,2,1\n2,2,1\n")
    np.testing.assert_allclose(y[:, 1], [0, 1, 0.5 + 0.5 * np.exp(-2)], atol=2e-6)


def test_a_time_may_not_occur_three_times(simulate):
    y, err = simulate(LAG, "t,u\n0,0\n1,0\n1,1\n1,2\n2,2\n")
    assert y is None and "the times must rise" in err


def test_a_netlist_runs_with_its_sources_or_says_that_they_are_off(run):
    cards = "R1 j a 0.5\nC1 j 0 1\nVa a 0 DC 40\nIp 0 j PWL(0 0 2 200)\n.tran 0.5 2\n.print tran v(j)"
    Path("sink.cir").write_text(f"sink\n{cards}\n.end\n")
    y, err = run("sink.cir")
    t = np.linspace(0, 2, 5)
    np.testing.assert_allclose(y, np.column_stack([t, 40 + 50 * (t - rise(t, 2) / 2)]), rtol=1e-6)
    assert not err
    for flags in ("", "--inputs j --step 1"):
        assert "sources in sink.cir are off" in run("sink.cir", "--until", "2", *flags.split())[1]
    lssmor.save(lssmor.load("sink.cir"), "sink.npz")
    assert "the response is 0" in run("sink.npz", "--until", "2")[1]


def test_no_heading_is_a_formula(tmp_path, capsys):
    names = ["=1+1", "+a", "-a", "@a", " =a", "a;=b", "a,=b", "a-b"]
    system = lssmor.first_order(A=-1, B=1, C=np.ones((len(names), 1))).labelled({"outputs": names})
    lssmor.save(system, tmp_path / "model.npz")
    assert main(["simulate", str(tmp_path / "model.npz"), "--until", "1", "--step", "1"]) == 0
    heading = next(csv.reader(capsys.readouterr().out.splitlines()))
    assert heading[1:] == ["'=1+1", "'+a", "'-a", "'@a", "' =a", "a;'=b", "a,=b", "a-b"]
