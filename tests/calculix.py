"""Small decks, and the real CalculiX to run them."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from support import REQUIRED

STEEL = (
    "*MATERIAL,NAME=STEEL\n*ELASTIC\n210000,0.3\n*DENSITY\n7.85e-9\n"
    "*CONDUCTIVITY\n50\n*SPECIFIC HEAT\n4.6e8\n"
)
EXPORT = "*FREQUENCY,SOLVER=MATRIXSTORAGE\n1"
#: A brick beyond the end of `bar`, to which that end is tied.
PAD = (
    "*NODE,NSET=ALL\n"
    + "".join(
        f"{90001 + k},{120 + 10 * (k % 4 in (1, 2))},{10 * (k % 4 > 1)},{6 * (k > 3)}\n" for k in range(8)
    )
    + "*ELEMENT,TYPE=C3D8,ELSET=BODY\n900,90001,90002,90003,90004,90005,90006,90007,90008\n"
    "*SURFACE,NAME=UNDER\n900,S6\n*SURFACE,NAME=TOP,TYPE=NODE\nEND\n"
    "*TIE,NAME=GLUE,POSITION TOLERANCE=0.1\nTOP,UNDER\n"
)


def node(i, j=0, k=0):
    """A numbering with gaps, which no reader can guess from the order of the nodes."""
    return 7 + 1000 * i + 30 * j + k


def _deck(kind, cells, place, section, held):
    """Of elements whose nodes are given as grid places. Those with i = 0 are ROOT, and the last ones END."""
    places = sorted({at for cell in cells for at in cell})
    lines = ["*NODE,NSET=ALL", *(",".join(f"{x:.10g}" for x in (node(*at), *place(*at))) for at in places)]
    lines += [f"*ELEMENT,TYPE={kind},ELSET=BODY"]
    lines += [",".join(map(str, [k + 1, *(node(*at) for at in cell)])) for k, cell in enumerate(cells)]
    for name, i in (("ROOT", 0), ("END", places[-1][0])):
        lines += [f"*NSET,NSET={name}", *(str(node(*at)) for at in places if at[0] == i)]
    supports = f"*BOUNDARY\nROOT,{held}\n" if held else ""
    return "\n".join(lines) + f"\n{supports}{STEEL}{section}\n"


def bar(count=12, kind="C3D8I", held="1,3"):
    """120 x 10 x 6 mm, of count x 1 x 1 bricks."""
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    cells = [[(i + a, b, c) for c in (0, 1) for a, b in ring] for i in range(count)]
    section = "*SOLID SECTION,ELSET=BODY,MATERIAL=STEEL"
    return _deck(kind, cells, lambda i, j, k: (120 * i / count, 10 * j, 6 * k), section, held)


def sheet(kind="S8R", count=8, bent=False, held="1,6"):
    """120 x 30 x 2 mm. A bent one turns upwards at its middle."""
    step = 2 if kind == "S8R" else 1
    ring = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)][: 4 * step]
    cells = [
        [(step * (2 * i + a) // 2, step * (2 * j + b) // 2) for a, b in ring]
        for i in range(count)
        for j in (0, 1)
    ]

    def place(i, j):
        x = 120 * i / (step * count)
        return (min(x, 60), 15 * j / step, max(x - 60, 0)) if bent else (x, 15 * j / step, 0)

    return _deck(kind, cells, place, "*SHELL SECTION,ELSET=BODY,MATERIAL=STEEL\n2", held)


def rod(count=10):
    """A beam of 120 mm, with a section of 4 x 6 mm."""
    cells = [[(2 * i + a,) for a in range(3)] for i in range(count)]
    section = "*BEAM SECTION,ELSET=BODY,MATERIAL=STEEL,SECTION=RECT\n4,6\n0,0,1"
    return _deck("B32R", cells, lambda i: (60 * i / count, 0, 0), section, "1,6")


def run(job, deck, *steps):
    """Run a deck as the job of that path, and return the text of its .dat file."""
    if not shutil.which("ccx"):
        (pytest.fail if "ccx" in REQUIRED else pytest.skip)("ccx is not installed")
    job.with_suffix(".inp").write_text(deck + "".join(f"*STEP\n{step}\n*END STEP\n" for step in steps))
    subprocess.run(["ccx", job.name], cwd=job.parent, check=True, capture_output=True, timeout=60)
    return job.with_suffix(".dat").read_text()


def table(text, title):
    """The rows of numbers under each heading with that title, as (headings, rows, columns)."""
    blocks = [re.search(r"(^ +\d+ +-?\d\.\d+E.*\n)+", part, re.M)[0] for part in text.split(title)[1:]]
    return np.array([[line.split() for line in block.splitlines()] for block in blocks], dtype=float)
