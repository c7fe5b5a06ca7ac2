"""What a saved model holds beside its matrices, as JSON. docs/reference/files.md describes the format."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import fields
from operator import itemgetter
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.arrays import dense
from ..._base.errors import LssmorError
from ..._base.version import __version__
from ..._model.coefficients import Delay, PartialFractions, Pole, Power, Product, SquareRoot, Table, Zener
from ..._model.parameters.expressions import Expression, Parameter
from ..._model.system import SystemData, Term, checked_terms
from ..._systems.system import StructuredSystem
from ..reading.stored import Stored
from .expressions import declarations, declared, has_only_plain_parameters, resolved
from .record import RecordReader, RecordWriter, whole_numbers

FORMAT_VERSION = 3
#: The name of the variable that holds the JSON text, and that of its file in a folder.
VARIABLE, FILE_NAME = "lssmor", "lssmor.json"
_KINDS: dict[str, Any] = {
    "power": Power,
    "delay": Delay,
    "pole": Pole,
    "zener": Zener,
    "square-root": SquareRoot,
    "product": Product,
    "table": Table,
    "rational": PartialFractions,
}
_CALLABLE = "callable"
# The only port matrices that version 1 of the format holds, with their coefficients.
_PORTS = {"B": Power(0), "C": Power(0), "Cv": Power(1)}
_GROUPS = ("terms", "input_terms", "output_terms")
#: The name of the array that holds the labels, as rows (node, direction).
_LABELS = "lssmor_labels"


def _described(f: Any) -> dict[str, Any]:
    kind = next((kind for kind, cls in _KINDS.items() if type(f) is cls), None)
    arguments = {"factors": [_described(part) for part in f.parts]} if kind == "product" else None
    if kind is None:
        return {"coefficient": _CALLABLE}
    return {
        "coefficient": kind,
        **(arguments or {name: x for name, x in f.arguments.items() if name != "scale"}),
        "scale": [f.scale.real, f.scale.imag] if isinstance(f.scale, complex) else f.scale,
    }


def coefficient_from(description: Mapping[str, Any], parameters: Mapping[str, Parameter]) -> Any:
    """The coefficient for a table {"coefficient": kind, arguments..., "scale": number or [real, imag]}."""
    given = {key: x if key == "coefficient" else resolved(x, parameters) for key, x in description.items()}
    kind = given.pop("coefficient", 1)
    is_formula = isinstance(kind, str) and (
        kind not in _KINDS or (kind in parameters and set(given) <= {"scale"})
    )
    if parameters and is_formula:
        kind = resolved(kind, parameters)
        kind = kind * given.pop("scale", 1)
    if not isinstance(kind, str):
        given, kind = {"exponent": 0, "scale": kind, **given}, "power"
        if len(given) > 2 or "exponent" in description:
            raise LssmorError("a term with parameters must name its coefficient, as in coefficient = 'power'")
    cls = _KINDS[checks.choice("coefficient", kind, _KINDS)]
    wanted = [parameter.name for parameter in fields(cls)[1:]]
    if set(given) - {"scale"} != set(wanted):
        raise LssmorError(
            f"coefficient {kind!r} takes {', '.join(wanted)} and scale, but got {', '.join(given) or 'none'}"
        )
    if isinstance(scale := given.get("scale"), list) and len(scale) == 2:
        given["scale"] = complex(*(checks.real_number("scale", part) for part in scale))
    if cls is Product:
        if not isinstance(given["factors"], list) or not all(isinstance(f, dict) for f in given["factors"]):
            raise LssmorError("the factors of a product must be a list of tables, each with its coefficient")
        factors = (coefficient_from(factor, parameters) for factor in given["factors"])
        return math.prod(factors, start=Power(0, scale=given.get("scale", 1)))
    return cls(**given)


def unsaveable_terms(system: StructuredSystem) -> list[str]:
    return [
        term.name for term in system.all_terms if _described(term.coefficient)["coefficient"] == _CALLABLE
    ]


def contents(system: SystemData) -> tuple[str, dict[str, Any]]:
    """The JSON text of a saved model, and its arrays by name. Empty matrices are left out."""
    record = RecordWriter(
        system.meaning, lambda f: None if (x := _described(f))["coefficient"] == _CALLABLE else x
    )
    attachments = dict(record.arrays)
    if system.labels is not None:
        attachments[_LABELS] = np.column_stack([system.labels.nodes, system.labels.directions]).astype(float)
    matrices = {name: A for name, A in system.matrices.items() if 0 not in A.shape}
    return _description(system, list(attachments), record.entries), matrices | attachments


def _description(system: SystemData, attachments: list[str], record: Mapping[str, Any]) -> str:
    """The JSON text that describes a saved model.

    It uses the oldest format version that can hold the model, so that as many releases as possible open it.
    """
    terms, inputs, outputs = (
        [{"matrix": term.name, **_described(term.coefficient)} for term in group] for group in system.groups
    )
    ports = {term.name: term.coefficient for term in system.input_terms + system.output_terms}
    plain = all(_PORTS.get(name) == f for name, f in ports.items())
    plain = plain and all(term["coefficient"] != "product" for term in terms) and not system.ranges
    parts = [{"matrix": term.name, **_described(term.coefficient)} for term in system.feedthrough_terms]
    empty = [name for name, A in system.matrices.items() if 0 in A.shape]
    needs_version_3 = (
        attachments or empty or _has_measured_data(system) or not has_only_plain_parameters(system)
    )
    version = 3 if needs_version_3 else 1 if plain else 2
    description = {
        "format_version": version,
        "written_by": f"lssmor {__version__}",
        "structure": system.structure,
        "parameters": dict(system.parameters),
        "terms": terms,
        **({} if version == 1 else {"input_terms": inputs, "output_terms": outputs}),
        **({"ranges": declarations(system), "feedthrough_terms": parts} if system.ranges else {}),
        "ports": [name for name in (*ports, *(part["matrix"] for part in parts), "D") if name not in empty],
        **({"empty": empty, "attachments": attachments} if version >= 3 else {}),
        **({"meaning": record} if record else {}),
        "info": {key: value for key, value in system.info.items() if key != "notes"},
    }
    return json.dumps(description, indent=1, default=_plain)


def _has_measured_data(system: SystemData) -> bool:
    factors = (f for term in system.all_terms for f in getattr(term.coefficient, "parts", ()))
    return any(isinstance(f, Table | PartialFractions) for f in factors)


def _plain(value: Any) -> Any:
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, Expression):
        return {"expression": repr(value)}
    if hasattr(value, "tolist"):
        return value.tolist()
    raise LssmorError(f"the parameter {value!r} cannot be saved: use numbers, strings and lists")


def parse(text: str) -> dict[str, Any]:
    description = json.loads(text)
    version = description["format_version"]
    if version not in range(1, FORMAT_VERSION + 1):
        raise LssmorError(
            f"format version {version} is {'newer than' if version > FORMAT_VERSION else 'not'} the version "
            f"{FORMAT_VERSION} that lssmor {__version__} reads: upgrade lssmor"
        )
    if version == 1:
        ports = [
            {"matrix": name, **_described(f)} for name, f in _PORTS.items() if name in description["ports"]
        ]
        description |= {"input_terms": ports[:1], "output_terms": ports[1:]}
    return description


def matrix_names(description: Mapping[str, Any]) -> list[str]:
    """The names of all arrays that a saved model holds."""
    square = [term["matrix"] for term in description["terms"]]
    return square + description["ports"] + description.get("attachments", [])


def restore(description: Mapping[str, Any], stored: Mapping[str, Stored], supplied: Any) -> StructuredSystem:
    """Rebuild a saved system from its description and its arrays.

    `supplied` holds the callables that could not be saved: by matrix name, or as a list in order.
    """
    if absent := [name for name in matrix_names(description) if name not in stored]:
        raise LssmorError(f"the saved model lacks its matrix {absent[0]}")
    arrays = dict.fromkeys(description.get("empty", ())) | {
        name: stored[name].value for name in matrix_names(description)
    }
    terms = {
        term["matrix"]: {k: v for k, v in term.items() if k != "matrix"}
        for group in (*_GROUPS, "feedthrough_terms")
        for term in description.get(group, ())
    }
    needed = [name for name, term in terms.items() if term["coefficient"] == _CALLABLE]
    if isinstance(supplied, list | tuple) and len(supplied) == len(needed):
        supplied = dict(zip(needed, supplied, strict=True))
    supplied = {} if supplied is None else supplied
    if not isinstance(supplied, Mapping) or set(supplied) != set(needed):
        example = ", ".join(f"{name!r}: f" for name in needed)
        raise LssmorError(
            f"the coefficient of {', '.join(needed)} was a Python callable, which a file cannot hold: "
            f"supply it again with load(path, coefficients={{{example}}})"
            if needed
            else "coefficients is given, but the file holds all of them"
        )
    known = declared(description.get("ranges", {}))
    coefficients = {
        name: supplied[name] if name in needed else coefficient_from(_with_expressions(term, known), known)
        for name, term in terms.items()
    }
    square, inputs, outputs = (
        [
            Term(name, coefficients[name], arrays[name])
            for name in map(itemgetter("matrix"), description[group])
        ]
        for group in _GROUPS
    )
    parameters = _with_tuples(_with_expressions(description["parameters"], known))
    names = [term["matrix"] for term in description.get("feedthrough_terms", ())]
    D = [(coefficients[name], arrays[name]) for name in names] or arrays["D"]
    labels = whole_numbers(_LABELS, dense(arrays[_LABELS])) if _LABELS in arrays else None
    layout, square = checked_terms(square)
    system = StructuredSystem.of(
        description["structure"], parameters, layout, square, inputs, outputs, D, labels, needs_ports=False
    )
    if system.ranges != {name: (x.low, x.high) for name, x in known.items()}:
        raise LssmorError(
            f"the model was saved with the parameters {description.get('ranges', {})}, but with the supplied "
            f"coefficients it has {system.ranges}"
        )
    reader = RecordReader(arrays, lambda entry: coefficient_from(_with_expressions(entry, known), known))
    system = reader.restored(system, description.get("meaning", {}))
    in_saved_order = {name: system.ranges[name] for name in known}
    return system.labelled(_with_tuples(description["info"]), parameter_ranges=in_saved_order)


def _with_expressions(item: Any, parameters: Mapping[str, Parameter]) -> Any:
    if isinstance(item, dict) and set(item) == {"expression"}:
        return resolved(item["expression"], parameters)
    if isinstance(item, dict):
        return {key: _with_expressions(value, parameters) for key, value in item.items()}
    return [_with_expressions(value, parameters) for value in item] if isinstance(item, list) else item


def _with_tuples(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in table.items()}
