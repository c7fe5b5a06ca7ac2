"""The decks of Debian's calculix-ccx-test: lssmor agrees with CalculiX on each, or says why it may not.

Each deck keeps its model and the supports of its first step, at the value 0 and without initial stresses.
One run exports it. Another solves it under a point load, and under gravity. Where lssmor only names some
nodes as unknown, all others must still agree. Run it with -s to see the counts.
"""

import gzip
import re
import shutil
import subprocess
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from calculix import EXPORT
from scipy.sparse.linalg import splu
from support import REQUIRED

import lssmor
from lssmor._files.calculix.sections import read_sections
from lssmor._files.meshes.deck import read_deck

EXAMPLES = Path("/usr/share/doc/calculix-ccx-test/examples/test")
#: Bounds on the work: the lines of a deck, and the rows of its export.
MOST_LINES, MOST_ROWS = 2500, 4000
FORCE, GRAVITY = np.array([0.3, 0.5, 0.8]), np.array([0.48, 0.6, 0.64])


def model_of(text):
    """The cards before the first step and that step's supports, with a density in every material."""
    text = re.sub(r"(?m)^\s*\*\*.*\n", "", text.upper())
    cards = [(re.sub(r"\s", "", x.split("\n")[0]).split(",")[0], x) for x in re.split(r"(?m)^ *(?=\*)", text)]
    keywords = [keyword for keyword, _ in cards] + ["*STEP", "*ENDSTEP"]
    start, stop = keywords.index("*STEP"), keywords.index("*ENDSTEP")
    kept = ""
    for k, (keyword, card) in enumerate(cards[:stop]):
        is_prestress = keyword == "*INITIALCONDITIONS" and re.search("STRESS|STRAIN", card)
        if keyword == "*BOUNDARY":
            kept += "*BOUNDARY\n" + "".join(",".join(x.split(",")[:3]) + "\n" for x in card.splitlines()[1:])
        elif k < start and keyword != "*HEADING" and not is_prestress:
            kept += card + (
                "*DENSITY\n7.8E-9\n" if keyword == "*MATERIAL" and "*DENSITY" not in keywords else ""
            )
    return kept


def ccx(job, model, *steps):
    """Whether CalculiX accepts the job."""
    job.with_suffix(".inp").write_text(model + "".join(f"*STEP\n{x}\n*END STEP\n" for x in steps))
    done = subprocess.run(["ccx", job.name], cwd=job.parent, capture_output=True, timeout=120, check=False)
    return not done.returncode and b"*ERROR" not in done.stdout


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lssmor.LssmorWarning)
        return call(), [str(x.message) for x in caught]


def static_solver(K):
    """A function that solves with K, or None if the structure is not held."""
    scale = 1 / np.sqrt(abs(K.diagonal()).clip(min=1e-300))
    try:
        factors = splu(sp.csc_array(K * scale * scale[:, None]), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    except RuntimeError:
        return None
    # Two steps of inverse iteration find a motion that only rounding resists.
    probe = factors.solve(np.random.default_rng(0).standard_normal(len(scale)))
    is_held = np.linalg.norm(probe) > 5e-11 * np.linalg.norm(factors.solve(probe))
    return (lambda b: scale * factors.solve(scale * b)) if is_held else None


def own_fields(job, model, deck, loads, gravity, scale):
    """CalculiX's displacements by node under the point loads and under gravity, or None."""
    members = {
        "NSET,NSET=EVERYNODE": deck.mesh.nodes,
        "ELSET,ELSET=HEAVY": [k for x in deck.elements if x.family != "discrete" for k in x.numbers],
    }
    model += "".join(f"*{head}\n" + "".join(f"{k}\n" for k in x) for head, x in members.items())
    forces = "".join(f"{x.replace(':', ',')},{scale[0] * value:.12e}\n" for x, value in loads.items())
    weight = f"*CLOAD,OP=NEW\n*DLOAD\nHEAVY,GRAV,{scale[1]:.12e},{','.join(f'{-x:.12f}' for x in gravity)}\n"
    steps = (f"*STATIC\n{x}*NODE PRINT,NSET=EVERYNODE,GLOBAL=YES\nU" for x in (f"*CLOAD\n{forces}", weight))
    if not ccx(job, model, *steps):
        return None
    parts = job.with_suffix(".dat").read_text().split("displacements")[1:]
    tables = [np.array(re.findall(r"(?m)^ +(\d+) +(\S+) +(\S+) +(\S+)", x), dtype=float) for x in parts]
    return [(x[:, 0].astype(int), x[:, 1:] / factor) for x, factor in zip(tables, scale, strict=True)]


def verdicts(model, folder):
    """Why the deck is left out, or else the verdicts for the point load and for gravity."""
    if model.count("\n") > MOST_LINES:
        return "too large"
    job = folder / "job"
    if "*ELASTIC" not in model or not ccx(job, model, EXPORT) or not job.with_suffix(".mas").exists():
        return "CalculiX exports no structure"
    if not 0 < job.with_suffix(".dof").read_text().count("\n") <= MOST_ROWS:
        return "too large"
    if "nan" in job.with_suffix(".mas").read_text().lower():
        return "CalculiX exports no structure"
    system, said = heard(lambda: lssmor.load(job))
    assert system.mesh is not None, said
    if said:
        return "told", "told"
    if not (solve := static_solver(system.matrices["K"])):
        return "not held"
    deck = read_deck(job.with_suffix(".inp"))
    turned = {k for x in deck.cards_of("TRANSFORM") for k in deck.nodes_of(x.head, x.options["NSET"])}
    plain = set(np.concatenate([x.nodes.ravel() for x in deck.elements])) - turned
    labels = system.labels
    if not (nodes := [k for k in labels.nodes[np.isin(labels.directions, (1, 2, 3))] if k in plain]):
        return "no node to load"
    node = nodes[len(nodes) // 2]
    loads = {f"{node}:{k}": FORCE[k - 1] for k in (1, 2, 3) if f"{node}:{k}" in labels}
    b = np.zeros(system.order)
    b[list(map(labels.index, loads))] = list(loads.values())
    axes = [k for k in range(3) if k + 1 in system.recovery.nodal.labels.directions]
    gravity = np.where(np.isin(range(3), axes), GRAVITY, 0) / np.linalg.norm(GRAVITY[axes])
    shaken, doubts = heard(lambda: lssmor.load(job, base_acceleration=["xyz"[k] for k in axes]))
    states = [solve(b), solve(shaken.B @ gravity[axes])]
    # Loads this small keep a deck linear that CalculiX solves by iteration.
    scale = [1e-7 * np.ptp(deck.mesh.points) / (abs(x).max() or 1) for x in states]
    if not (exact := own_fields(folder / "own", model, deck, loads, gravity, scale)):
        return "CalculiX does not solve it"
    # CalculiX prints a body's rotations as the displacements of a node.
    skipped = [int(x.options["ROTNODE"]) for x in deck.cards_of("RIGIDBODY") if "ROTNODE" in x.options]
    skipped += [k for gap in system.recovery.nodal.gaps for k in gap.nodes]
    # At a knot it prints the mean of the layers, which an offset moves away from the node.
    if "OFFSET" in model:
        sections = read_sections(deck)
        skipped += deck.mesh.nodes[sections.rows[sections.is_knot]].tolist()
    # For a shell or a beam it shares a point load among the layers, and prints their mean, in other ways.
    # The mass that couples the incompatible modes of a C3D8I to held nodes is not made up for.
    is_plain = all(x.family in ("solid", "discrete") and x.kind != "C3D8I" for x in deck.elements)
    tolerance = 1e-5 if is_plain else 5e-3
    found = []
    for x, (nodes, truth), doubt in zip(states, exact, ([], doubts), strict=True):
        field, gaps = heard(lambda x=x: system.field(x))
        kept = ~np.isin(nodes, skipped)
        miss = abs(field[system.mesh.find(nodes)] - truth)[kept].max(initial=0) / (abs(truth).max() or 1)
        is_right = miss < tolerance
        found.append(
            "told" if doubt or (gaps and is_right) else "right" if is_right else f"wrong by {miss:.0e}"
        )
    return tuple(found)


@pytest.mark.slow
def test_every_example_is_right_or_told(tmp_path):
    if not (EXAMPLES.is_dir() and shutil.which("ccx")):
        (pytest.fail if "ccx" in REQUIRED else pytest.skip)("ccx or calculix-ccx-test is not installed")
    by_model, found = {}, {}
    for path in sorted(EXAMPLES.glob("*.inp*")):
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        model, folder = model_of(data.decode("latin-1")), tmp_path / path.name
        if model not in by_model:
            folder.mkdir()
            by_model[model] = verdicts(model, folder)
            shutil.rmtree(folder)
        found[path.name] = by_model[model]
    counts = Counter(found.values())
    print(*(f"{count:4} {verdict}" for verdict, count in counts.most_common()), sep="\n")
    assert not {name: verdict for name, verdict in found.items() if "wrong" in str(verdict)}
    assert counts["right", "right"] >= 100
