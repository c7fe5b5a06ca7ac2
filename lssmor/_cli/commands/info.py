"""`lssmor info`."""

from __future__ import annotations

import argparse
from typing import Any

from ..._base.arrays import nonzeros
from ..._solvers.properties import TermProperties
from ..._systems.system import StructuredSystem
from ..context import DONE, Context
from ..model_flags import add_model_flags, load_model
from ..nets import asks_for_nets, net_listing
from ..printing import as_json, as_rows

SUMMARY = "show a model's sizes, structure and symmetry, and what was assumed"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace, context: Context) -> int:
    if asks_for_nets(arguments):
        context.print(net_listing(arguments))
        return DONE
    system = load_model(arguments, context)
    symmetric = TermProperties([A for _, A in system.terms], system.layout).each_symmetric
    terms = [
        {
            "matrix": name,
            "coefficient": repr(f),
            "nonzeros": nonzeros(A),
            "symmetric": same,
            "complex": A.dtype.kind == "c",
        }
        for name, (f, A), same in zip(system.matrices, system.terms, symmetric, strict=False)
    ]
    sizes = {
        "structure": system.structure,
        "order": system.order,
        "inputs": system.n_inputs,
        "outputs": system.n_outputs,
        **({"ranges": system.ranges} if system.ranges else {}),
    }
    if arguments.json:
        context.print(as_json({**sizes, "terms": terms, **system.parameters, **_facts(system)}))
        return DONE
    rows: list[tuple[str, Any]] = list(sizes.items())
    for term in terms:
        field = "complex" if term["complex"] else "real"
        kind = f"{field}, {'symmetric' if term['symmetric'] else 'not symmetric'}"
        rows.append(
            (str(term["matrix"]), f"{kind}, {term['nonzeros']} nonzeros; times {term['coefficient']}")
        )
    rows += [
        (key.replace("_", " "), value)
        for key, value in {**system.parameters, **_facts(system)}.items()
        if key != "notes"
    ]
    context.print(as_rows(rows + [("read as", note) for note in system.info["notes"]]))
    return DONE


def _facts(system: StructuredSystem) -> dict[str, Any]:
    """The system's `info`, with "inputs" and "outputs" renamed, since those keys hold the counts here."""
    return {f"{key[:-1]}_names" if key in ("inputs", "outputs") else key: x for key, x in system.info.items()}
