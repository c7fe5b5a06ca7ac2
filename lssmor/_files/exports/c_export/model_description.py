"""The file modelDescription.xml of an FMU of FMI 2.0."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._base.errors import printable
from ...._base.version import __version__
from ...._model.fixing import varying_names
from ...._model.ports import made_unique
from ...._model.system import SystemData
from .compiler import MAIN_SOURCE
from .facts import in_sentences
from .names import port_names

_CAPABILITIES = {
    "canNotUseMemoryManagementFunctions": True,
    "canGetAndSetFMUstate": True,
    "canSerializeFMUstate": True,
    "providesDirectionalDerivative": True,
}
_INTERFACES = {
    "ModelExchange": {"completedIntegratorStepNotNeeded": True},
    "CoSimulation": {"canHandleVariableCommunicationStepSize": True, "canInterpolateInputs": True},
}


class Outline(NamedTuple):
    """What the description needs to know of the exported model."""

    block_sizes: Sequence[int]
    #: For each output and input, whether the one depends on the other directly.
    feedthrough: np.ndarray
    start: Mapping[str, float]
    facts: Mapping[str, Any]


def model_description(system: SystemData, outline: Outline, name: str, identifier: str, guid: str) -> bytes:
    root = _element(
        None,
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=printable(name),
        guid=guid,
        description=printable(" ".join(in_sentences(system.order, outline.facts))),
        generationTool=f"lssmor {__version__}",
        variableNamingConvention="flat",
        numberOfEventIndicators=0,
    )
    for tag, own in _INTERFACES.items():
        interface = _element(root, tag, modelIdentifier=identifier, **own, **_CAPABILITIES)
        _element(_element(interface, "SourceFiles"), "File", name=MAIN_SOURCE)
    categories = _element(root, "LogCategories")
    for category in ("logStatusWarning", "logStatusError"):
        _element(categories, "Category", name=category)
    # Model exchange is as accurate as the importer integrates, so its default follows the model's own.
    _element(root, "DefaultExperiment", startTime=0.0, tolerance=min(outline.facts.get("tol", 1e-6), 1e-6))
    _element(
        _element(_element(root, "VendorAnnotations"), "Tool", name="lssmor"), "Accuracy", **outline.facts
    )
    indices = _add_variables(_element(root, "ModelVariables"), system, outline)
    _add_structure(_element(root, "ModelStructure"), indices, outline)
    ET.indent(root)
    return ET.tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n"


class _Indices(NamedTuple):
    """The places of the variables in the list, counted from 1."""

    inputs: list[int]
    outputs: list[int]
    parameters: list[int]
    states: list[int]
    derivatives: list[int]


def _add_variables(variables: ET.Element, system: SystemData, outline: Outline) -> _Indices:
    """Add the variables, in the order in which the C code counts their value references from 0."""

    def add(name: str, real: Mapping[str, Any], **attributes: Any) -> int:
        variable = _element(
            variables, "ScalarVariable", name=name, valueReference=len(variables), **attributes
        )
        _element(variable, "Real", **real)
        return len(variables)

    input_names, output_names = port_names(system)
    inputs = [add(name, {"start": 0.0}, causality="input") for name in input_names]
    outputs = [add(name, {}, causality="output") for name in output_names]
    varying = varying_names(system)
    parameters = [
        add(
            name,
            {"min": low, "max": high, "start": outline.start[name]},
            causality="parameter",
            variability="tunable" if name in varying else "fixed",
        )
        for name, (low, high) in system.ranges.items()
    ]
    taken = {*input_names, *output_names, *system.ranges}
    state_names = made_unique((f"x{k + 1}" for k in range(sum(outline.block_sizes))), taken)
    states = [add(name, {"start": 0.0}, initial="exact") for name in state_names]
    derivative_names = made_unique((f"der({name})" for name in state_names), taken)
    derivatives = [add(name, {"derivative": x}) for name, x in zip(derivative_names, states, strict=True)]
    return _Indices(inputs, outputs, parameters, states, derivatives)


def _add_structure(structure: ET.Element, indices: _Indices, outline: Outline) -> None:
    """Add the dependencies. Importers find algebraic loops from them, so only direct inputs are listed."""
    direct = [[indices.inputs[k] for k in np.flatnonzero(row)] for row in outline.feedthrough]
    outputs = {y: inputs + indices.states for y, inputs in zip(indices.outputs, direct, strict=True)}
    derivatives: dict[int, list[int]] = {}
    first = 0
    for size in outline.block_sizes:
        block = slice(first, first := first + size)
        derivatives |= dict.fromkeys(indices.derivatives[block], indices.inputs + indices.states[block])
    _add_unknowns(_element(structure, "Outputs"), outputs, [])
    _add_unknowns(_element(structure, "Derivatives"), derivatives, [])
    _add_unknowns(_element(structure, "InitialUnknowns"), outputs | derivatives, indices.parameters)


def _add_unknowns(parent: ET.Element, unknowns: Mapping[int, list[int]], also: Iterable[int]) -> None:
    for index, known in unknowns.items():
        _element(parent, "Unknown", index=index, dependencies=sorted([*known, *also]))


def _element(parent: ET.Element | None, tag: str, /, **attributes: Any) -> ET.Element:
    texts = {key: _as_text(value) for key, value in attributes.items()}
    return ET.Element(tag, texts) if parent is None else ET.SubElement(parent, tag, texts)


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return " ".join(map(_as_text, value))
    return str(value).lower() if isinstance(value, bool | np.bool_) else printable(str(value))
