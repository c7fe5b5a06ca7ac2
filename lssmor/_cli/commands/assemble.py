"""`lssmor assemble`."""

from __future__ import annotations

import argparse

from ..._api.load import load
from ..._api.parts import assemble
from ..._api.save import check_save_path, save
from ..._base import interrupts
from ..._files.exports.table import given_options
from ..._model.meaning.inertia import MOTIONS
from ..._model.ports import OUTPUT_KINDS
from ..context import DONE, Context
from ..printing import as_rows
from ..save_flags import add_save_flags, save_options

SUMMARY = "join superelements and other parts at their equal labels, and save the assembly"
_OPTIONS = ("inputs", "outputs", "fixed", "base_acceleration", "output_kind")


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parts", nargs="+", help="saved models, punch files, exports or TOML model files")
    for flag, port in (("--inputs", "a load on"), ("--outputs", "the value of")):
        parser.add_argument(
            flag, nargs="+", metavar="LABEL", help=f"further ports: {port} each label node:dof"
        )
    add = parser.add_argument
    add("--fixed", nargs="+", metavar="LABEL", help="labels, nodes or node sets that a support holds")
    add("--base-acceleration", nargs="+", choices=MOTIONS, help="put the whole assembly on one shaker")
    add("--output-kind", choices=OUTPUT_KINDS, help="what all outputs measure (default: displacement)")
    add_save_flags(parser, required=True)


def run(arguments: argparse.Namespace, context: Context) -> int:
    check_save_path(arguments.output, ())
    options = given_options(arguments.output, save_options(arguments))
    parts = [load(path) for path in arguments.parts]
    whole = assemble(parts, **{name: getattr(arguments, name) for name in _OPTIONS})
    with interrupts.put_off():
        # This process works alone, so it writes whatever rank a launcher gave it.
        save(whole.replace(rank=0), arguments.output, **options)
    rows = [
        ("parts", ", ".join(f"{path} ({x.order})" for path, x in zip(arguments.parts, parts, strict=True))),
        ("order", str(whole.order)),
        ("model", f"{whole.structure}; inputs {whole.n_inputs}, outputs {whole.n_outputs}"),
        ("saved to", arguments.output),
    ]
    context.print(as_rows(rows))
    return DONE
