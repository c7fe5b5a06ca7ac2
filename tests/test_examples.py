"""The examples and the snippets of the docs run as they stand. test_mpiexec.py runs the parallel ones."""

import re
import shlex
import subprocess
import sys

import pytest
from support import ROOT, need, snippets

PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
OPTIONAL = {
    "matplotlib": r"matplotlib|\.plot\(|--plot",
    "control": r"import control|to_control",
    "pymor": r"to_pymor",
    "pardiso": r'"pardiso"',
}
# What each example prints last, and the most that its last number may be.
EXAMPLES = {
    "butterfly_plate": ("lowest resonances", 150e3),
    "control_loop": ("difference from the loop", 1e-4),
    "fading_memory": ("integro-differential, order 7", 1),
    "heat_field": ("largest difference", 1e-3),
    "heated_rod": ("step responses differ", 1e-5),
    "own_backend": ("backend         tridiagonal", float("inf")),
    "own_structure": ("measured error", 1e-5),
    "penzl": ("order for 1e-3", 14),
}


def python(folder, *arguments):
    run = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "LssmorWarning" not in run.stderr and "lssmor: warning" not in run.stderr
    return run.stdout


def needs(text):
    return [name for name, pattern in OPTIONAL.items() if re.search(pattern, text)]


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_example(path, tmp_path):
    for name in needs(path.read_text()):
        need(name)
    output, (phrase, limit) = python(tmp_path, path), EXAMPLES[path.stem]
    assert phrase in output
    assert float(re.findall(r"\d[\d.]*(?:e[-+]\d+)?", output)[-1]) <= limit


def runs_of(page):
    """Each page once without its snippets that need an extra, and once for each extra."""
    if page == "docs/parallel.md" or not snippets(page):
        return []
    return [(page, extra) for extra in [None, *needs("".join(text for _, text in snippets(page)))]]


@pytest.mark.parametrize(("page", "extra"), [run for page in PAGES for run in runs_of(page)])
def test_snippets(page, extra, tmp_path):
    allowed = [need(extra)] if extra else []
    script, commands = "", []
    for language, text in snippets(page):
        if language == "toml":
            (tmp_path / text.split()[1]).write_text(text)
        elif language == "python":
            script += text if set(needs(text)) <= set(allowed) else ""
        elif language == "sh":
            lines = [line for line in text.splitlines() if set(needs(line)) <= set(allowed)]
            commands += [shlex.split(line, comments=True) for line in lines if line.startswith("lssmor ")]
    python(tmp_path, "-c", script)
    for command in commands:
        python(tmp_path, "-m", *command)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    path = ROOT / page
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
