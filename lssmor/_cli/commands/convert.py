"""`lssmor convert`."""

from __future__ import annotations

import argparse

from ..._api.save import check_save_path, save
from ..._base import interrupts
from ..._files.exports.table import given_options
from ..context import DONE, Context
from ..model_flags import add_model_flags, load_model
from ..parameter_flags import add_parameter_flags, at_chosen_values
from ..printing import as_rows
from ..save_flags import add_save_flags, save_options

SUMMARY = "save a model in another format, such as an FMU or C, without reducing it"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    add_parameter_flags(parser)
    add_save_flags(parser, required=True)


def run(arguments: argparse.Namespace, context: Context) -> int:
    check_save_path(arguments.output, ())
    options = given_options(arguments.output, save_options(arguments))
    system = load_model(arguments, context)
    if arguments.at:
        system = at_chosen_values(arguments, system)
    with interrupts.put_off():
        # This process works alone, so it writes whatever rank a launcher gave it.
        save(system.replace(rank=0), arguments.output, **options)
    context.print(as_rows([("saved to", arguments.output)]))
    return DONE
