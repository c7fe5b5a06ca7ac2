"""Errors and warnings."""

from __future__ import annotations

import importlib
import inspect
import os
import warnings
from types import ModuleType
from typing import Any


def printable(text: str) -> str:
    """The text with control characters escaped, so that a name from a file cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class LssmorError(Exception):
    """Raised for any bad input: an argument, a matrix or a file.

    The message says what was given, what was expected and what to do.
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class SingularShiftError(LssmorError):
    """Raised when K(s) cannot be inverted at some point.

    Either the point is a pole of the model, or K(s) is singular everywhere, as it is when an unknown appears
    in no equation.

    Parameters
    ----------
    s : complex
        The point. It is kept as the attribute `s`.
    cause : str
        What is wrong with K(s) there, in words that follow "K(s)".
    """

    def __init__(self, s: complex, cause: str = "is singular to working precision") -> None:
        super().__init__(s, cause)
        self.s = complex(s)
        self.cause = cause

    def __str__(self) -> str:
        return f"K(s) {self.cause} at s = {self.s:.8g}"


class LssmorWarning(UserWarning):
    """Warns that a result is usable, but is not all that was asked for.

    For example, a reduction has not converged or is unstable, or a part of a file was not used. To make
    a script stop there, call ``warnings.simplefilter("error", lssmor.LssmorWarning)``.
    """


class ReductionInterrupted(KeyboardInterrupt):
    """Raised when Ctrl-C stops `reduce`, so that the work done so far is not lost.

    Parameters
    ----------
    result : Reduction
        The best model so far, marked as not converged. It is kept as the attribute `result`.
    """

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


def warn(message: str) -> None:
    """Warn at the first line outside this package, which is the one the user wrote."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(printable(message), LssmorWarning, stacklevel=level)


def install_hint(extra: str, package: str) -> str:
    """Say how to install an optional package, for the end of an error message.

    Parameters
    ----------
    extra : str
        The extra of lssmor that brings the package.
    package : str
        The package's name for pip.

    Returns
    -------
    str
    """
    return f"pip install {package} (or, in a checkout of lssmor, pip install '.[{extra}]')"


def optional_import(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise LssmorError(f"{purpose} needs {package}: {install_hint(extra, package)}") from error
