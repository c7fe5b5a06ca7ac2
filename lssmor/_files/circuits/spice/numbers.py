"""Numbers as SPICE writes them: digits, a suffix for the scale, and letters for the unit."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

_SCALES = {
    "t": 1e12,
    "g": 1e9,
    "meg": 1e6,
    "x": 1e6,
    "k": 1e3,
    "mil": 25.4e-6,
    "m": 1e-3,
    "u": 1e-6,
    "\u00b5": 1e-6,  # the micro sign
    "\u03bc": 1e-6,  # the Greek letter
    "n": 1e-9,
    "p": 1e-12,
    "f": 1e-15,
    "a": 1e-18,
    "": 1.0,
}
_UNIT = re.compile(r"(ohm|volt|amp|ampere|farad|henry|sec|second|mho|siemen|deg)s?|hz|[vafhsrc\u03c9]?")
#: A number without its sign.
LITERAL = r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ed][-+]?[0-9]+)?)([^\W\d_]*)"
_NUMBER = re.compile(rf"([-+]?){LITERAL}")
#: Matches a card from its first assignment or formula on, where no node is named any more.
_AFTER_NODES = re.compile(r"""(?:=|[\s(,][{'"]).*""")
_CAPITAL_A = re.compile(r"(?<![\w.])((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)A\b")

_ATTO = "the suffix a is read as 1e-18, as in ngspice 41; ngspice 39 passes it over"
_AMPERE = "the suffix a is read as ampere, as in ngspice 39; ngspice 41 reads it as 1e-18"
_MEGA = "the suffix x is read as 1e6, as in Xyce; ngspice passes it over"
_MIL = "mil in a formula is read as 25.4e-6; ngspice reads it as 1e-3 there"


class Number(NamedTuple):
    """A parsed number. `doubt` is a warning if simulators read it differently."""

    value: float
    doubt: str = ""


@lru_cache(maxsize=2**12)
def number(word: str, is_current: bool = False, in_formula: bool = False) -> Number | None:
    """The number that a word is, such as 3.3uh, or None. As a current, 2a is two ampere."""
    if not (found := _NUMBER.fullmatch(word)):
        return None
    sign, digits, letters = found.groups()
    scale, doubt = _scale(letters, is_current, in_formula)
    value = float(sign + digits.replace("d", "e")) * scale
    return Number(value, doubt if value else "")


@lru_cache(maxsize=2**8)
def _scale(letters: str, is_current: bool, in_formula: bool) -> Number:
    if letters.startswith("amp") or (is_current and letters == "a"):
        return Number(1.0, _AMPERE)
    suffix = next(suffix for suffix in _SCALES if letters.startswith(suffix))
    unit, doubt = letters[len(suffix) :], ""
    if not _UNIT.fullmatch(unit):
        doubt = f"the letters {unit[:20]!r} after a number are no unit that lssmor knows, and are passed over"
    elif suffix == "a" and not unit:
        doubt = _ATTO
    elif suffix == "x":
        doubt = _MEGA
    elif suffix == "mil" and in_formula:
        doubt = _MIL
    return Number(_SCALES[suffix], doubt)


def in_lower_case(line: str) -> str:
    """A card in lower case, with "amp" for the capital A of a number in a parameter or a formula.

    Nothing else tells .param i=1A from .param c=1a, since either may go into any formula.
    """
    if "A" in line:
        line = _AFTER_NODES.sub(lambda rest: _CAPITAL_A.sub(r"\1amp", rest[0]), line)
    return line.lower()


def is_number(word: str) -> bool:
    """Whether `number` takes the word."""
    return bool(_NUMBER.fullmatch(word))
