"""The places where simulators read a netlist differently, gathered into one warning for each kind."""

from __future__ import annotations

from ...._base.errors import warn


class Doubts:
    """Collects doubts, which are places that simulators read differently, and warns once of each kind.

    An extracted netlist may have the same doubt on a million lines, so the first one stands for all.
    """

    def __init__(self) -> None:
        self._places: dict[str, dict[object, None]] = {}

    def add(self, place: object, reading: str) -> None:
        """Record a card, with a sentence that says which reading was taken."""
        self._places.setdefault(reading, {})[place] = None

    def warn(self) -> None:
        """Warn of all that was recorded."""
        for reading, places in self._places.items():
            others = f" (and on {len(places) - 1} more lines)" if len(places) > 1 else ""
            warn(f"{next(iter(places))}: {reading}{others}")
