"""Methods that take the values of parameters as keywords, beside arguments of their own."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Container
from functools import wraps
from typing import Any, TypeVar, cast

from .._base.errors import LssmorError
from .._model.system import SystemData

Method = TypeVar("Method", bound=Callable[..., Any])


def takes_values(method: Method) -> Method:
    """Make the method refuse a keyword that could be one of its arguments or a parameter of the system."""

    @wraps(method)
    def checked(system: SystemData, /, *given: Any, **keywords: Any) -> Any:
        _refuse_shared_names(system, method, keywords)
        return method(system, *given, **keywords)

    return cast(Method, checked)


def check_can_take_values(system: SystemData, method: Callable[..., Any]) -> None:
    """For a method that needs the value of every parameter: refuse one that no keyword can give."""
    _refuse_shared_names(system, method, system.ranges)


def _refuse_shared_names(system: SystemData, method: Callable[..., Any], keywords: Container[str]) -> None:
    for name in (name for name in system.ranges if name in keywords):
        argument = inspect.signature(method).parameters.get(name)
        if argument and argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
            wanted = ", ".join(f"{x}=..." for x in system.ranges)
            raise LssmorError(
                f"the parameter {name!r} has the name of an argument of {method.__name__}, which cannot "
                f"tell them apart: use system.at({wanted}).{method.__name__}(...), or rename it"
            )
