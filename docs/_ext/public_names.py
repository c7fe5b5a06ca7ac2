"""The API reference: a page for each name in `lssmor.__all__`, and tables of them on reference/api.md."""

import inspect
import re
import shutil
from pathlib import Path

import lssmor

NAMES = [name for name in lssmor.__all__ if not name.startswith("_")]
# A paragraph of nothing but names becomes a table with the first sentence of each docstring.
LIST_OF_NAMES = re.compile(r"(?<=\n\n)`\w+`(?:,\s`\w+`)*$", re.M)
# Only lssmor makes these, so their constructors are not shown.
RESULTS = {"Reduction", "Modes", "Campbell", "Mesh", "backend.SystemData"}
# The rest of what StructuredSystem inherits serves the lower layers.
INHERITED = {
    "order",
    "n_inputs",
    "n_outputs",
    "terms",
    "matrices",
    "parameters",
    "info",
    "ranges",
    "labels",
    "mesh",
    "input_names",
    "output_names",
    "labelled",
}


def members(cls):
    """The names of a class's public methods and properties."""
    inherited = INHERITED if cls is lssmor.StructuredSystem else ()
    return sorted(name for name in {*vars(cls), *inherited} if not name.startswith("_"))


def directive(name):
    thing = getattr(lssmor, name)
    if inspect.ismodule(thing):
        return f".. automodule:: lssmor.{name}\n   :members:\n"
    if not inspect.isclass(thing):
        return f".. autofunction:: lssmor.{name}\n"
    if issubclass(thing, BaseException):
        return f".. autoexception:: lssmor.{name}\n   :show-inheritance:\n"
    return f".. autoclass:: lssmor.{name}\n   :members: {', '.join(members(thing))}\n"


def write_pages(app):
    folder = Path(app.srcdir, "reference", "api")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name in NAMES:
        text = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: lssmor\n\n{directive(name)}"
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def table(names):
    rows = "".join(f"   {name}\n" for name in names)
    pages = "".join(f"   api/{name}\n" for name in names)
    summary = f".. currentmodule:: lssmor\n\n.. autosummary::\n   :nosignatures:\n\n{rows}"
    return f"```{{eval-rst}}\n{summary}\n.. toctree::\n   :hidden:\n\n{pages}```"


def add_tables(app, name, source):
    if name != "reference/api":
        return
    listed = re.findall(r"\w+", " ".join(LIST_OF_NAMES.findall(source[0])))
    source[0] = LIST_OF_NAMES.sub(lambda found: table(re.findall(r"\w+", found[0])), source[0])
    if others := [name for name in NAMES if name not in listed]:
        source[0] += f"\n## Other names\n\n{table(others)}\n"


def shorten_signature(app, what, name, thing, options, signature, returns):
    """Leave out what no user passes. `**unknown` is only there to give an error for a misspelt keyword."""
    if name.removeprefix("lssmor.") in RESULTS:
        return "", None
    return signature and signature.replace(", **unknown", ""), returns


def setup(app):
    app.connect("autodoc-process-signature", shorten_signature)
    app.connect("builder-inited", write_pages)
    app.connect("source-read", add_tables)
