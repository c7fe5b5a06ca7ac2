"""A model as an FMU of FMI 2.0, for co-simulation and model exchange."""

from __future__ import annotations

import hashlib
import io
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.errors import warn
from ...._model.fixing import varying_names
from ...._systems.system import StructuredSystem
from .c_text import array_entries, assignment, filled, identifier, source_file, string_literal
from .compiler import MAIN_SOURCE, CompilerError, compile_command, compiled, library_paths
from .model_description import Outline, model_description
from .realisation import (
    BlockModel,
    ParametricModel,
    block_model,
    check_exportable,
    check_formulas,
    parametric_model,
)

#: The sources that are the same for every model.
_COMMON_SOURCES = (
    "declarations.h",
    "stepping.h",
    "instance.h",
    "life_cycle.h",
    "variables.h",
    "saved_states.h",
    "model_exchange.h",
    "co_simulation.h",
)


def check_fmu(system: StructuredSystem, path: Path, pade: Any = None) -> None:
    """The checks that need no matrices."""
    check_exportable(system, pade)
    check_formulas(system)


def fmu(system: StructuredSystem, path: Path, pade: Any = None) -> dict[Path, bytes]:
    """The contents of the FMU. It warns if they hold no binary."""
    check_fmu(system, path, pade)
    if system.ranges:
        outline, model_source = _parametric(parametric_model(system, pade))
    else:
        outline, model_source = _fixed(block_model(system, pade))
    name = identifier(path.stem)
    # The GUID is a fingerprint, so that the same model gives the same FMU.
    content = model_description(system, outline, path.stem, name, "") + model_source.encode()
    guid = f"{{{uuid.UUID(bytes=hashlib.sha256(content).digest()[:16])}}}"
    sources = {
        MAIN_SOURCE: filled(_template(MAIN_SOURCE), IDENTIFIER=name),
        "sizes.h": _sizes(system, outline, guid),
        "model.h": model_source,
        **{file: _template(file) for file in _COMMON_SOURCES},
    }
    libraries = library_paths(name)
    manual = filled(_template("index.html"), IDENTIFIER=name, COMMAND=compile_command(libraries[0]))
    members = {
        "modelDescription.xml": model_description(system, outline, path.stem, name, guid),
        "documentation/index.html": manual.encode(),
        **{f"sources/{file}": text.encode() for file, text in sources.items()},
    }
    try:
        members |= dict.fromkeys(libraries, compiled(sources))
    except CompilerError as error:
        warn(
            f"{path.name} holds only its C source, since {error}. To compile it, unzip it, make the folder "
            f"{libraries[0].rpartition('/')[0]}, run `{compile_command(libraries[0])}` and zip it again; or "
            "run `fmpy compile` on it"
        )
    return {path: _zipped(members)}


def _template(file: str) -> str:
    return source_file("fmu_sources", file)


def _fixed(model: BlockModel) -> tuple[Outline, str]:
    A, B, C, D = model.matrices
    blocks = np.concatenate([A[block, block].ravel() for block in model.blocks])
    arrays = {name: array_entries(X, indent=8) for name, X in zip("ABCD", (blocks, B, C, D), strict=True)}
    return Outline(model.block_sizes, D != 0, {}, model.facts), filled(_template("fixed_model.h"), **arrays)


def _parametric(model: ParametricModel) -> tuple[Outline, str]:
    equations = model.equations
    tables = equations.tables.reshape(len(equations.weights), -1)
    terms, positions = np.nonzero(tables)
    names = {name: f"p[{k}]" for k, name in enumerate(model.start)}
    source = filled(
        _template("parametric_model.h"),
        UNKNOWNS=equations.unknowns,
        TERMS=len(tables),
        WEIGHTS="\n".join(assignment(f"weights[{k}]", x, names) for k, x in enumerate(equations.weights)),
        TERM_STARTS=array_entries(np.searchsorted(terms, np.arange(len(tables) + 1))),
        ENTRY_POSITIONS=array_entries(positions),
        ENTRY_VALUES=array_entries(tables[terms, positions]),
    )
    return Outline([equations.states], model.feedthrough, model.start, model.facts), source


def _sizes(system: StructuredSystem, outline: Outline, guid: str) -> str:
    sizes, varying = outline.block_sizes, varying_names(system)
    rows = [
        f"{string_literal(name)}, {low!r}, {high!r}, {outline.start[name]!r}, {int(name in varying)}"
        for name, (low, high) in system.ranges.items()
    ]
    return filled(
        _template("sizes.h"),
        GUID=guid,
        INPUTS=system.n_inputs,
        OUTPUTS=system.n_outputs,
        PARAMETERS=len(rows),
        STATES=sum(sizes),
        BLOCKS=len(sizes),
        BLOCK_ENTRIES=sum(size**2 for size in sizes),
        LARGEST_BLOCK=max(sizes),
        BLOCK_SIZES=array_entries(sizes),
        PARAMETER_TABLE=",\n".join(f"    {{{row}}}" for row in [*rows, '"", 0, 0, 0, 0']),
    )


def _zipped(members: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = (0o100755 if name.startswith("binaries/") else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
