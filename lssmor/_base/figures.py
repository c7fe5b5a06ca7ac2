"""Checking the path that a figure is to be saved to."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from .errors import LssmorError, optional_import
from .paths import check_output_file


def check_plot_path(path: Any, inputs: Any = ()) -> Path:
    figures = optional_import("matplotlib.figure", "plot", "plotting")
    path = check_output_file(path, inputs)
    known = figures.Figure().canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in known:
        raise LssmorError(f"{path}: a plot's name must end in one of .{', .'.join(known)}")
    return path
