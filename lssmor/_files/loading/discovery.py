"""Finding the matrices of a model among variables and file names."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ..._base.errors import LssmorError
from ..reading.stored import Stored

_PLAIN = ("A", "B", "C", "D", "E", "K", "M", "Cv", "Ca", "tau", "gamma")
_SYNONYMS = {
    "K": r"k(?:aax|aa|gg|xx)|stif(?:f|fness)?\d*",
    "M": r"m(?:aax|aa|gg|xx)|mass\d*",
    "E": r"b(?:aax|aa|gg|xx)|dmpv\d*|damp(?:ing)?\d*",
    "K4": r"k4(?:aax|aa|gg|xx|2gg)|dmps\d*",
    "K2": r"k2(?:gg|pp)",
    "M2": r"m2(?:gg|pp)",
    "E2": r"b2(?:gg|pp)",
    "B": r"p(?:aax|ax|2g)|load\d+",
    "C": r"cp|cax",
    "Cv": r"cvax",
    "Ca": r"caax",
    "A_tau": r"ad|a_?tau1?",
    "A_mem": r"a_?mem1?",
}
_NUMBERED = r"a_(?:tau|mem)\d+"
_LONG_NAMES = "|".join([*_SYNONYMS.values(), _NUMBERED, "cv", "ca"])
_MATRIX_EXTENSIONS = r"mtx|mm|npy|npz|matrix|hb|rb|[rcp][suhzr]a|petsc|op4|pch"
_EXTENSIONS = rf"(\.({_MATRIX_EXTENSIONS}|txt|csv|tsv|dat|mat|bin|xlsx|h5|hdf5))?(\.(gz|bz2|xz))?$"
#: The role of each CalculiX suffix: stiffness, mass, conductivity and capacity.
CALCULIX = {"sti": "K", "mas": "M", "con": "K", "sph": "M"}
_FILE_NAME = re.compile(rf"(.*?)[._ -]?({_LONG_NAMES}|[a-ekm])([._ -]?matrix(sparse)?)?", re.IGNORECASE)


def role_of(name: str) -> str | None:
    """The role of a variable in a model, such as "K" for "stiffness", or None if the name suggests none."""
    name = name.lower()
    known = {role.lower(): role for role in _PLAIN}.get(name)
    known = known or next((role for role, pattern in _SYNONYMS.items() if re.fullmatch(pattern, name)), None)
    return known or ("A" + name[1:] if re.fullmatch(_NUMBERED, name) else None)


def by_role(path: Path | str, contents: dict[str, Stored]) -> dict[str, Stored]:
    """The matrices of a file by role. Fields of structs count too, and a, b, c become A, B, C."""
    claims = defaultdict(list)
    for name, item in contents.items():
        if item.is_matrix and 0 not in item.value.shape:
            last = name.rpartition(".")[2]
            claims[role_of(last) or last].append(name)
    found = {}
    for role, names in claims.items():
        # If there are both k and K, the one spelt as the role is the matrix.
        exact = [name for name in names if name.rpartition(".")[2] == role] or names
        if len(exact) > 1 and role_of(role):
            raise LssmorError(
                f"{path}: {' and '.join(exact)} could each be {role}; name the matrices one by one"
            )
        found[role] = contents[exact[0]]
        # The others stay under their full names, so that they are reported as not used.
        found |= {f"{name} ": contents[name] for name in names if name != exact[0]}
    return found


@dataclass(frozen=True)
class ModelFiles:
    """The file names of one model by role, and other files that look like further matrices of it."""

    roles: dict[str, str]
    others: list[str]


def files_by_role(label: str, names: Iterable[str], prefix: str | None = None) -> ModelFiles | None:
    """Among `names`, the files of the one model, or of the model whose names begin with `prefix`."""
    models: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    stems = {name: re.sub(_EXTENSIONS, "", name, count=1, flags=re.IGNORECASE) for name in sorted(names)}
    for name, stem in stems.items():
        start = len(prefix) if prefix and stem.lower().startswith(prefix) else 0
        job, _, suffix = stem.lower().rpartition(".")
        if suffix in CALCULIX:
            models[job][CALCULIX[suffix]].append(name)
        elif found := _FILE_NAME.fullmatch(stem[start:]):
            models[(stem[:start] + found[1]).lower()][role_of(found[2]) or ""].append(name)
    for name, stem in stems.items():
        # The SuiteSparse collection names the main matrix after the model alone.
        roles = models.get(stem.lower())
        if (
            roles
            and not {"A", "K"} & set(roles)
            and re.search(rf"\.({_MATRIX_EXTENSIONS})\b", name, re.IGNORECASE)
        ):
            roles["K" if "M" in roles else "A"].append(name)
    if prefix is not None:
        chosen = [prefix] if prefix in models else []
    else:
        chosen = [name for name, roles in models.items() if len(roles) > 1 and {"A", "K"} & set(roles)]
    if len(chosen) > 1:
        raise LssmorError(
            f"{label} holds several models; give one of the prefixes {', '.join(map(repr, chosen))}"
        )
    if not chosen:
        return None
    for role, files in models[chosen[0]].items():
        if len(files) > 1:
            raise LssmorError(
                f"{label}: {files[0]} and {files[1]} could each be {role}; name the matrices one by one"
            )
    taken = {
        name
        for key, roles in models.items()
        if key == chosen[0] or len(roles) > 1
        for files in roles.values()
        for name in files
    }
    further = re.compile(rf"{re.escape(chosen[0])}.*\.({_MATRIX_EXTENSIONS})(\.\w+)?(?<!info)", re.IGNORECASE)
    others = [name for name in stems if name not in taken and further.fullmatch(name)]
    return ModelFiles({role: files[0] for role, files in models[chosen[0]].items()}, others)
