"""TOML model files. They are data: nothing in them is evaluated."""

from __future__ import annotations

import re
import sys
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ..._base import checks
from ..._base.errors import LssmorError, warn
from ..._base.paths import as_path
from ..._model.parameters.expressions import Parameter, real_or_parameter
from ..reading.source import blaming
from ..reading.text import decode
from ..saved.expressions import declared, resolved
from ..saved.metadata import coefficient_from
from .options import Options

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_START = re.compile(r"(\s*#.*\n)*\s*(\[{1,2}\s*[A-Za-z]|[A-Za-z_\"][\w.\"-]*\s*=)")
LISTS = ("terms", "input_terms", "output_terms", "delays", "memory", "sums")
# The options of `reduce` that a model file may give.
_WISHES = ("modal_damping", "per_channel")


@dataclass(frozen=True)
class ModelFile:
    source: Path | None
    matrices: dict[str, Any]
    options: Options
    wishes: dict[str, Any]


def is_model_file(path: Path) -> bool:
    with blaming(path), open(path, "rb") as file:
        head = file.read(2**14)
    try:
        return bool(_START.match(decode(head)))
    except LssmorError:
        return False


def read_model_file(path: Path) -> ModelFile:
    with blaming(path):
        try:
            data = tomllib.loads(decode(path.read_bytes()))
        except tomllib.TOMLDecodeError as error:
            raise LssmorError(f"not valid TOML: {error}") from None
        _check_keys(
            "the model file",
            data,
            ["source", "matrices", "parameters", *_WISHES, *(option.name for option in fields(Options))],
        )
        source, matrices = data.pop("source", None), data.pop("matrices", {})
        if not isinstance(matrices, dict) or not isinstance(source, str | None):
            raise LssmorError("source must be a path, and [matrices] a table of name = 'file'")
        if "mesh" in data:
            data["mesh"] = path.parent / as_path("mesh", data["mesh"])
        wishes = {key: data.pop(key) for key in _WISHES if key in data}
        known = declared(data.pop("parameters", {}))
        data |= {key: resolved(data[key], known) for key in ("rayleigh", "loss_factor") if key in data}
        terms, inputs, outputs, delays, memory, sums = (_tables(name, data.pop(name, [])) for name in LISTS)
        options = Options(
            terms=[_term(term, known) for term in terms],
            input_terms=[_term(term, known) for term in inputs],
            output_terms=[_term(term, known) for term in outputs],
            delays=[_scaled_term("delays", term, "tau", known) for term in delays],
            memory=[_scaled_term("memory", term, "gamma", known) for term in memory],
            sums=[_summand(term, known) for term in sums],
            **data,
        )
        uses_a_structure = delays or memory or sums or options.structure
        if terms and uses_a_structure:
            raise LssmorError(
                "[[terms]] gives all of K(s), so it cannot go with structure, sums, delays or memory"
            )
        options.check()
    for name in known.unused:
        warn(f"{path}: the parameter {name!r} is declared, but no formula uses it, so the model lacks it")
    # Paths are relative to the model file; anything else is a matrix written in place.
    matrices = {
        name: path.parent / value if isinstance(value, str) else value for name, value in matrices.items()
    }
    return ModelFile(None if source is None else path.parent / source, matrices, options, wishes)


def _check_keys(place: str, table: dict[str, Any], known: list[str]) -> None:
    if unknown := [key for key in table if key not in known]:
        raise LssmorError(f"{place} has an unknown key {unknown[0]!r}: the keys are {', '.join(known)}")


def _tables(name: str, value: Any) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(
        isinstance(t, dict) and isinstance(t.get("matrix"), str) for t in value
    ):
        raise LssmorError(f"each [[{name}]] must be a table with matrix = 'NAME'")
    return value


def _scaled_term(
    name: str, term: dict[str, Any], key: str, known: dict[str, Parameter]
) -> tuple[Any, str, Any]:
    _check_keys(f"[[{name}]]", term, ["matrix", key, "scale"])
    value = real_or_parameter(f"{key} in [[{name}]]", resolved(term.get(key), known), minimum=0)
    return (
        value,
        term["matrix"],
        real_or_parameter(f"scale in [[{name}]]", resolved(term.get("scale", 1), known)),
    )


def _summand(term: dict[str, Any], known: dict[str, Parameter]) -> tuple[str, str, Any]:
    _check_keys("[[sums]]", term, ["matrix", "into", "scale"])
    into = checks.choice(
        "into in [[sums]]", term.get("into"), ("A", "E", "M", "K", "B", "C", "Cv", "Ca", "D")
    )
    return into, term["matrix"], real_or_parameter("scale in [[sums]]", resolved(term.get("scale", 1), known))


def _term(table: dict[str, Any], known: dict[str, Parameter]) -> tuple[Any, str]:
    return coefficient_from({key: value for key, value in table.items() if key != "matrix"}, known), table[
        "matrix"
    ]
