"""The grammar of an independent source, and what it drives the circuit with.

source = [value] {"dc" value | "ac" [size [phase]] | waveform values | option ["="] value}
"""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

import numpy as np

from .fields import Fields
from .scopes import Scope
from .waveforms import WAVEFORMS, Shape, jumps_after_cycles

#: The fewest and the most values after each keyword.
_COUNTS = {
    "dc": (0, 1),
    "ac": (0, 2),
    "pulse": (2, 8),
    "sin": (2, 7),
    "exp": (2, 6),
    "pwl": (2, math.inf),
    "r": (0, 1),
    "td": (1, 1),
    "m": (1, 1),
    "rser": (1, 1),
}
_OPTIONS = ("r", "td", "m", "rser")
_UNSUPPORTED = ("sffm", "am", "trnoise", "trrandom", "distof1", "distof2", "file", "portnum", "repeat")
#: For each waveform, the positions after its two levels of the times that cannot be negative. A delay can.
_DURATIONS = {"pulse": (1, 2, 3, 4, 5), "exp": (1, 3), "sin": (4,)}
_NO_EDGE = "a rise or fall time of 0 is read as the step of .tran, as in ngspice; others may differ"
#: The warning for each waveform and position at which SPICE reads 0 as "not given".
_ZEROS = {
    ("pulse", 1): _NO_EDGE,
    ("pulse", 2): _NO_EDGE,
    ("pulse", 3): "a pulse width of 0 is read as the whole run, as in ngspice 39; others may take 0",
    ("exp", 0): "a delay of 0 in EXP is read as the step of .tran, as in ngspice; others may take 0",
}
_AC_UNUSED = "the waveform drives the circuit, and the AC value beside it is taken only with .ac and no .tran"
_RELATIVE = "a time with + in PWL counts from the one before, as in LTspice; ngspice counts it from 0"
_SIGNED = "the times of PWL all have a +, so they count from 0, as in ngspice; LTspice adds them up"
_CYCLES = "the seventh value of SIN is read as its number of cycles, as in LTspice; ngspice passes it over"
_CUT_SINE = "after its cycles, which do not end where they began, SIN is read as jumping to its first value"


class Analysis(enum.Enum):
    """The analysis that decides which values the sources take."""

    OFF = enum.auto()
    AC = enum.auto()
    TRANSIENT = enum.auto()
    #: The netlist asks for both, or for neither.
    UNCLEAR = enum.auto()


@dataclass(frozen=True)
class Drive:
    """A source's value in time: offset + amplitude * shape."""

    offset: float
    amplitude: float = 0.0
    shape: Shape | None = None

    def __bool__(self) -> bool:
        return bool(self.offset or self.amplitude)


class SourceCard:
    """The card of an independent source, with the words after its nodes grouped by keyword."""

    def __init__(self, fields: Fields, scope: Scope) -> None:
        self._card, self._scope = fields.card, scope
        self._words: dict[str, list[str]] = {}
        self._is_current = self._card.text[0] == "i"
        if not fields.at_end and not self._at_keyword(fields, ""):
            self._read_values(fields, "dc")
        while not fields.at_end:
            self._read_keyword(fields)
        fields.finish()
        self._waveforms = [keyword for keyword in self._words if keyword in WAVEFORMS]
        if len(self._waveforms) > 1 or (self._waveforms != ["pwl"] and {"r", "td"} & set(self._words)):
            raise self._card.error("a source has one waveform, and only PWL takes r and td")
        if self._is_current and "rser" in self._words:
            raise self._card.error("only a voltage source takes rser")

    def _at_keyword(self, fields: Fields, last: str) -> bool:
        """Whether a keyword comes next. In PWL(0 0 td 1), td is a value if a parameter has that name."""
        word = fields.peek()
        if word not in _COUNTS and word not in _UNSUPPORTED and word != "sine":
            return fields.at_assignment
        if fields.at_assignment:
            return True
        if word not in self._scope:
            return not (word == "td" and fields.depth > 0)
        words = self._words.get(last, [])
        must_be_value = last != "" and len(words) < (1 if last == "dc" else _COUNTS[last][0])
        return not (must_be_value or fields.depth > 0 or word in _OPTIONS)

    def _read_keyword(self, fields: Fields) -> None:
        brackets = fields.brackets
        keyword = fields.label("DC, AC or a waveform")
        keyword = "sin" if keyword == "sine" else keyword
        if keyword not in _COUNTS:
            raise self._card.error(
                f"{keyword[:60]} is not supported here: sources take DC, AC, PULSE, PWL, SIN and EXP"
            )
        if keyword in self._words:
            raise self._card.error(f"{keyword} is given twice")
        fields.skip_equals()
        if keyword in WAVEFORMS and fields.brackets == brackets + 2 and not fields.depth:
            return  # LTspice writes SINE() for a form that was left empty
        self._read_values(fields, keyword, in_brackets=fields.brackets > brackets and fields.depth > 0)

    def _read_values(self, fields: Fields, keyword: str, in_brackets: bool = False) -> None:
        words = self._words[keyword] = []
        fewest, most = _COUNTS[keyword]
        while not fields.at_end and (fields.depth > 0 or not in_brackets):
            if self._at_keyword(fields, keyword) or (len(words) == most and fields.peek() in _COUNTS):
                break
            words.append(fields.value())
        if not fewest <= len(words) <= most or (keyword == "pwl" and len(words) % 2):
            if fields.peek() in _UNSUPPORTED:
                raise self._card.error(f"{fields.peek()} is not supported: give the values on the card")
            raise self._card.error(f"{keyword} cannot take {len(words)} values")

    def _values(self, keyword: str) -> list[float]:
        def is_level(place: int) -> bool:
            return place % 2 == 1 if keyword == "pwl" else place < (2 if keyword in WAVEFORMS else 1)

        words = self._words.get(keyword, [])
        return [
            self._scope.field(x, self._card, self._is_current and is_level(k)) for k, x in enumerate(words)
        ]

    def option(self, keyword: str, default: float) -> float:
        """The one value after a keyword."""
        return self._values(keyword)[0] if self._words.get(keyword) else default

    def drive(self, analysis: Analysis, name: str) -> Drive:
        """The source's value in an analysis. Its AC part is an input of its own, named after `name`."""
        if analysis is Analysis.OFF:
            return Drive(0.0)
        has_ac = "ac" in self._words and self.option("ac", 1.0) != 0
        offset = self.option("dc", 0.0)
        if has_ac and (analysis is Analysis.AC or not self._waveforms):
            return self._small_signal(offset, name)
        if not self._waveforms:
            return Drive(offset)
        if has_ac and analysis is Analysis.UNCLEAR:
            self._scope.doubts.add(self._card, _AC_UNUSED)
        return self._piecewise() if self._waveforms == ["pwl"] else self._curve(self._waveforms[0])

    def _small_signal(self, offset: float, name: str) -> Drive:
        phase = sum(self._values("ac")[1:])
        if phase % 180:
            raise self._card.error(
                "an AC phase would make the model complex: leave it out, and turn the input instead"
            )
        return Drive(offset, self.option("ac", 1.0) * (-1 if phase % 360 else 1), (f"ac of {name}", ()))

    def _curve(self, kind: str) -> Drive:
        first, second, *rest = self._values(kind)
        for place, value in enumerate(rest):
            if value < 0 and place in _DURATIONS[kind]:
                raise self._card.error("a time is negative")
            if value == 0 and (kind, place) in _ZEROS:
                self._scope.doubts.add(self._card, _ZEROS[kind, place])
        if kind == "sin" and len(rest) == 5 and rest[4]:
            if jumps_after_cycles(*rest[2:]):
                self._scope.doubts.add(self._card, _CUT_SINE)
            if not self._scope.is_from_ltspice:
                self._scope.doubts.add(self._card, _CYCLES)
        return Drive(first, second if kind == "sin" else second - first, (kind, tuple(rest)))

    def _piecewise(self) -> Drive:
        times, values = np.reshape(self._values("pwl"), (-1, 2)).T
        has_plus = [word[0] == "+" for word in self._words["pwl"][::2]]
        if any(has_plus[1:]):
            self._scope.doubts.add(self._card, _SIGNED if all(has_plus) else _RELATIVE)
        if not all(has_plus):
            for k in np.flatnonzero(has_plus[1:]) + 1:
                times[k] += times[k - 1]
        if np.any(np.diff(times) < 0):
            raise self._card.error("the times of PWL must rise")
        repeat = self.option("r", 0.0 if "r" in self._words else -1.0)
        if repeat != -1 and not np.isclose(times[times < times[-1]], repeat, rtol=1e-9, atol=0).any():
            raise self._card.error("r must be one of the times of PWL, and not the last")
        amplitude = float((values - values[0])[np.argmax(abs(values - values[0]))])
        # Rounded, so that multiples of one waveform share an input.
        shape = np.round((values - values[0]) / (amplitude or 1), 13)
        timing = self.option("td", 0.0), math.inf if repeat == -1 else repeat
        return Drive(float(values[0]), amplitude, ("pwl", (*timing, *times.tolist(), *shape.tolist())))
