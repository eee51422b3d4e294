"""Numbers and terms in a reader's words."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

STAGES = {"phase1": "Phase 1", "phase3": "Final plan", "actual": "Reality"}
GLOSSARY = {
    "Microgrid": "A site with its own generators, batteries, solar or wind plants and load, "
    "and one controller for them.",
    "Aggregation": "The microgrids on one feeder, with its other loads and plants, trading as one. "
    "A supervisor leads it, without being sent any microgrid's units, costs or load.",
    "Feeder": "The local network. It meets the main grid at one point. Its lines and transformers are "
    "branches, and they meet at buses.",
    "Step": "A quarter of an hour. Power is constant within it.",
    "Export": "Power that leaves for the main grid. Below zero it is import.",
    "Reserve": "Power held ready for the grid operator: up reserve is room to deliver more, "
    "and down reserve is room to deliver less. It is paid for, and there is a minimum to hold.",
    "Loading": "The current in a line or transformer, as a share of the most that it may carry.",
    "pu": "Per unit: a voltage divided by its nominal value, so 1.05 pu is 5 % above it.",
    "Violation": "A step with a loading above 100.1 %, or a voltage more than 0.0001 pu outside its band.",
    "Tap": "A switch in the substation that raises or lowers the whole feeder's voltage. "
    "At a higher voltage, the same power needs less current.",
    "Reactive power": "Power, in kvar, that swings to and fro and does no work. "
    "It still loads lines and moves voltages, so it pays to make it near where it is needed.",
    "Commitment": "The export and reserves of the final day-ahead plan, as promised to the market.",
    "Imbalance": "Energy delivered above or below the commitment. It is settled at worse prices.",
}


def number(value: float | None, digits: int, unit: str = "") -> str:
    return "unknown" if value is None or pd.isna(value) else f"{value:z.{digits}f} {unit}".rstrip()


def price(eur: float | None) -> str:
    return "an unknown amount" if eur is None else number(eur, 2, "EUR")


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def footnote(summaries: Iterable[Mapping[str, Any]], warnings: Iterable[str] = ()) -> str:
    """What must go wherever a figure goes: the descriptions, which credit the data, and any warnings."""
    descriptions = dict.fromkeys(summary["description"] for summary in summaries)
    return " ".join([*descriptions, *(f"Warning: {text}" for text in warnings)]).strip()


def software(versions: Sequence[Mapping[str, str]]) -> str:
    sets = (", ".join(f"{name} {version}" for name, version in each.items()) for each in versions)
    return " ".join(f"Computed with {text}." for text in sets)
