"""What an export records of a model's origin and accuracy, and the same in words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ...._model.system import SystemData

_ORIGIN = ("band", "tol", "error", "per_channel", "converged", "full_order", "fit_error")
_ERRORS = ("error_estimate", "error_bound")


def recorded_facts(system: SystemData) -> dict[str, Any]:
    """The model's origin and errors. The errors are left out if a parameter was fixed outside its range."""
    info = system.info
    outside = system.validity.outside_ranges
    keys = _ORIGIN if outside else _ORIGIN + _ERRORS
    facts = {key: info[key] for key in keys if info.get(key) is not None}
    if values := info.get("fixed_at"):
        facts["fixed_at"] = values_in_words(values)
    if outside:
        facts["outside_ranges"] = ", ".join(outside)
    return facts


def values_in_words(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def in_sentences(order: int, facts: Mapping[str, Any]) -> list[str]:
    origin = f", reduced from {facts['full_order']} unknowns" if "full_order" in facts else ""
    sentences = [f"A linear model of order {order}{origin}."]
    if "band" in facts:
        low, high = facts["band"]
        hertz = f"{low / math.tau:g} to {high / math.tau:g} Hz"
        sentences.append(f"Its band is {low:g} to {high:g} rad/s, which is {hertz}.")
    templates = {
        "fixed_at": "Its parameters were fixed at {}.",
        "tol": "The tolerance was {:g}.",
        "error_estimate": f"The estimated error is {{:.2e}} of {_yardstick(facts)}.",
        "error_bound": "The error is at most {:.2e}.",
        "outside_ranges": "The error is UNKNOWN, since it was not reduced for that value of {}.",
        "pade": "Delays are Pade approximations of degree {}.",
        "fit_error": "Coefficients without a time-domain form were fitted to {:.2e} of their value.",
        "export_error": "On the band, the export differs from that model by {:.2e} of the peak.",
    }
    sentences += [template.format(facts[key]) for key, template in templates.items() if key in facts]
    if not facts.get("converged", True):
        sentences.append("The reduction did NOT converge.")
    if facts.get("unstable"):
        sentences.append("The model is UNSTABLE.")
    return sentences


def _yardstick(facts: Mapping[str, Any]) -> str:
    """The divisor of the recorded error, in words."""
    if facts.get("error") == "energy":
        return "the energy of a motion, as for a superelement; at a resonance H is off by more"
    size = "each entry of H" if facts.get("per_channel") else "|H|"
    return f"{size} at each frequency" if facts.get("error") == "relative" else f"the peak of {size}"
