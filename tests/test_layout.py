"""The folders show the design, and a name means one thing."""

import ast
from collections import Counter

from support import ROOT

SOURCES = [path for top in ("lssmor", "backends") for path in (ROOT / top).rglob("*.py")]


def test_no_class_name_is_used_twice():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES)
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_holds_more_than_fifteen_modules():
    modules = [path for path in [*SOURCES, *(ROOT / "tests").rglob("*.py")] if not path.name.startswith("__")]
    assert [folder for folder, count in Counter(path.parent for path in modules).items() if count > 15] == []
