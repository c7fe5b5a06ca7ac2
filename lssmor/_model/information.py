"""Converting between a system's typed records and the mapping `info`, which users and saved files see."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from .._base import checks
from .._base.errors import LssmorError
from .meaning.record import Meaning
from .validity import Validity

#: The entry of `info` with the options that a model file gives for `reduce`.
_REQUESTS = "reduce"


def _items(key: str, value: Any) -> tuple[Any, ...]:
    if isinstance(value, str) or not hasattr(value, "__len__"):
        raise LssmorError(f"{key} must be a list, got {value!r:.60}")
    return tuple(value)


def _band(key: str, value: Any) -> tuple[float, ...]:
    if len(edges := _items(key, value)) != 2:
        raise LssmorError(f"{key} must be a pair (low, high), got {value!r:.60}")
    return tuple(checks.real_number(key, edge) for edge in edges)


#: For each entry of `info` with port names, the field of `Meaning` that holds them.
_PORT_NAMES = {"inputs": "input_names", "outputs": "output_names"}
#: The entries of `info` that are fields of `Validity`, each with the function that checks it.
_VALIDITY: dict[str, Callable[[str, Any], Any]] = {
    "band": _band,
    "tol": checks.real_number,
    "full_order": checks.count,
    "outside_ranges": _items,
    "initial_states": _items,
}


def entries_of(meaning: Meaning, validity: Validity, per_channel: bool | None) -> dict[str, Any]:
    """The entries of `info` that come from these records."""
    requests = _known({"modal_damping": meaning.modal_damping, "per_channel": per_channel})
    entries = {key: getattr(validity, key) for key in _VALIDITY}
    entries |= {key: getattr(meaning, name) for key, name in _PORT_NAMES.items()}
    # A model that was reduced to a given order shows that it has no tolerance.
    return _known({**entries, _REQUESTS: requests or None}) | (
        {"tol": validity.tol} if validity.is_reduced else {}
    )


def _known(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value is not None}


def fields_from(entries: Mapping[str, Any], meaning: Meaning, validity: Validity) -> dict[str, Any]:
    """The new values of a system's fields when these entries are added to its `info`.

    Entries that belong to neither `Meaning` nor `Validity` go into the field `information`.
    """
    rest = dict(entries)

    def taken(key: str, check: Callable[[str, Any], Any]) -> Any:
        value = rest.pop(key)
        return None if value is None else check(key, value)

    meaning = replace(
        meaning, **{name: taken(key, _items) for key, name in _PORT_NAMES.items() if key in rest}
    )
    validity = replace(
        validity, **{key: taken(key, check) for key, check in _VALIDITY.items() if key in rest}
    )
    fields = {"meaning": meaning, "validity": validity, "information": rest}
    if isinstance(rest.get(_REQUESTS), Mapping):
        requests = rest.pop(_REQUESTS)
        if "modal_damping" in requests:
            fields["meaning"] = replace(meaning, modal_damping=damping_ratio(requests["modal_damping"]))
        if "per_channel" in requests:
            fields["per_channel"] = checks.flag("per_channel", requests["per_channel"])
    return fields


def damping_ratio(ratio: Any) -> float | None:
    """A checked ratio of modal damping, or None for no damping."""
    if ratio is not None and checks.real_number("modal_damping", ratio, minimum=0) >= 1:
        raise LssmorError(f"modal_damping is a ratio below 1, such as 0.02 for 2%, but got {ratio:g}")
    return float(ratio) if ratio else None
