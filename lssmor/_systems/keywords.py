"""Methods that take the values of parameters as keywords, beside arguments of their own."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from .._base.errors import LssmorError
from .._model.system import SystemData

Method = TypeVar("Method", bound=Callable[..., Any])


def takes_values(method: Method) -> Method:
    """Make the method refuse a keyword that could be one of its arguments or a parameter of the system."""
    arguments = inspect.signature(method).parameters.values()
    names = {x.name for x in arguments if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)}

    @wraps(method)
    def checked(system: SystemData, /, *given: Any, **keywords: Any) -> Any:
        for name in system.ranges:
            if name in names and name in keywords:
                raise LssmorError(
                    f"the parameter {name!r} has the name of an argument of {method.__name__}, which cannot "
                    f"tell them apart: use system.at({name}=...).{method.__name__}(...), or rename it"
                )
        return method(system, *given, **keywords)

    return cast(Method, checked)
