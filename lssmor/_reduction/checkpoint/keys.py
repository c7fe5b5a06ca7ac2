"""The texts by which a checkpoint tells what its samples were for. Format 1 fixes them to the letter."""

from __future__ import annotations

import re

from ..problem.band import Band
from ..problem.prepare import Problem
from ..problem.requirement import Measure
from ..space.findings import Question

_NUMPY_SCALAR = re.compile(r"np\.(?:float64\(([^()]*)\)|complex128(\([^()]*\)))")
_QUESTION = re.compile(
    r"Band\(low=(\S+), high=(\S+), direction=(\S+)\) "
    r"Measure\(relative=(\w+), floor=(\S+), per_channel=(\w+)\) (\d+) (\S+)"
)


def plain(key: str) -> str:
    """A key with Python's spelling of numbers, where NumPy 2 wrote its own."""
    return _NUMPY_SCALAR.sub(lambda found: found[1] or found[2], key)


def _band(band: Band) -> str:
    return f"Band(low={float(band.low)!r}, high={float(band.high)!r}, direction={complex(band.direction)!r})"


def request_key(problem: Problem) -> str:
    """The text of what decides which modes are pinned: the band, the method and the damping."""
    domain, ratio = problem.domain, problem.domain.damping.key
    undamped = any(map(domain.is_undamped, domain.training_cases()))
    return (
        f"({_band(domain.band)}, {problem.requirement.method!r}, {ratio!r}, {undamped and problem.max_order})"
    )


def plan_key(problem: Problem) -> str:
    """The text of the choices that decide what the bases hold."""
    plan = problem.plan
    flags = ", ".join(str(bool(flag)) for flag in (plan.shared, plan.galerkin, plan.real))
    return f"({plan.sides}, {flags}, {len(problem.operator.matrices)})"


def question_key(question: Question) -> str:
    measure = question.measure
    return (
        f"{_band(question.line)} Measure(relative={measure.relative}, floor={float(measure.floor)!r}, "
        f"per_channel={measure.per_channel}) {question.points} {question.checksum:.12g}"
    )


def question_of(key: str) -> Question | None:
    """The inverse of `question_key`, or None for another kind of note."""
    if not (found := _QUESTION.fullmatch(plain(key))):
        return None
    low, high, direction, relative, floor, per_channel, points, checksum = found.groups()
    measure = Measure(relative == "True", float(floor), per_channel == "True")
    return Question(Band(float(low), float(high), complex(direction)), measure, int(points), float(checksum))
