"""The temperature of a circuit, and what it does to resistors, capacitors and inductors."""

from __future__ import annotations

from collections.abc import Mapping

from .cards import SpiceCard
from .netlist import Netlist

#: SPICE's default for the circuit and for the nominal values, in degrees Celsius.
_DEFAULT = 27.0
_ASSUMED = (
    "a temperature that the netlist does not give is read as 27 degrees, as in ngspice; "
    "another simulator may take another default, so give both .temp and .option tnom"
)


class Temperature:
    """The temperature that .temp and the options temp and tnom give, read only if an element needs it."""

    def __init__(self, netlist: Netlist) -> None:
        self._netlist = netlist

    def _given(self, name: str) -> float | None:
        words = self._netlist.options.get(name, [])
        if len(words) > 1:
            raise words[1].card.error("a model has one temperature, and this asks for several")
        return self._netlist.scope.value(*words[0]) if words else None

    def factor(self, options: Mapping[str, float], card: SpiceCard) -> float:
        """The factor 1 + tc1 dT + tc2 dT^2 on an element's value, where dT is the rise over the nominal."""
        linear, quadratic = options.get("tc1", 0.0), options.get("tc2", 0.0)
        if not linear and not quadratic:
            return 1.0
        candidates = (options.get("temp"), self._given(".temp"), self._given("temp"))
        actual, nominal = next((x for x in candidates if x is not None), None), self._given("tnom")
        if (actual is None) != (nominal is None):
            self._netlist.doubts.add(card, _ASSUMED)
        rise = (_DEFAULT if actual is None else actual) - (_DEFAULT if nominal is None else nominal)
        if "temp" not in options:
            rise += options.get("dtemp", 0.0)
        return 1 + linear * rise + quadratic * rise * rise
