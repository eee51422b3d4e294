"""Converting between units, as Modelica, FMI and people write them."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

_SPELLINGS = {"pu": "1", "p.u.": "1", "kw": "kW", "KW": "kW", "kwh": "kWh"}
_WRITTEN = re.compile(r"1|(1/)?\(?[^\W\d][\w%°€/.*() -]{0,30}|[%°€][\w/.* ]{0,30}")


@dataclass(frozen=True)
class Conversion:
    """target = factor * source + offset"""

    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, value: Any) -> Any:
        return self.factor * value + self.offset

    @property
    def changes_nothing(self) -> bool:
        return self.factor == 1 and not self.offset

    def times(self, scale: float) -> "Conversion":
        return Conversion(scale * self.factor, scale * self.offset)


def is_unit(text: str) -> bool:
    return _parsed(text) is not None


def conversion(source: str, target: str) -> Conversion | None:
    """None if they do not measure the same thing, or if one of them is not known."""
    if source == target:
        return Conversion()
    one, other = _parsed(source), _parsed(target)
    if one is None or other is None:
        return None
    # Root units keep the radian, which has no dimension: by dimensions alone, 1 rad/s would be 1 Hz.
    if _registry().get_root_units(one)[1] != _registry().get_root_units(other)[1]:
        return None
    at_zero, at_one = (float(_registry().convert(value, one, other)) for value in (0.0, 1.0))
    return Conversion(factor=float(f"{at_one - at_zero:.12g}"), offset=at_zero)


@cache
def _parsed(text: str) -> Any:
    text = re.sub(r"\^(?=-?\d\b)", "", _SPELLINGS.get(text, text))
    if not _WRITTEN.fullmatch(text) or "**" in text:
        return None
    text = re.sub(r"V\.?A$|V[Aa][Rr]$", "var", text)  # Modelica gives reactive power in V.A
    text = re.sub(r"(?<=[A-Za-z])(-?\d)\b", r"**\1", text).replace(".", "*").replace("€", "EUR")
    try:
        return _registry().parse_units(text)
    except Exception:  # pint reports text that it cannot read in many ways
        return None


@cache
def _registry() -> Any:
    import pint  # it takes half a second, which most scenarios do not need

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    registry.define("var = [reactive_power]")
    registry.define("EUR = [money]")
    registry.define("ct = 0.01 EUR")
    return registry
