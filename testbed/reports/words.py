"""The glossary, and the formatting of numbers and footnotes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from scenarios.clock import STEP_MIN

STAGES = {"phase1": "Phase 1", "phase3": "Final plan", "actual": "Reality"}
GLOSSARY = {
    "Microgrid": "A site with its own generators, batteries, solar or wind plants, chargers, heat pumps "
    "and load, and one controller for them: the microgrid central controller (MGCC).",
    "Aggregation": "The microgrids on one feeder, with its other loads and plants, trading as one. "
    "The aggregator supervisor (AGS) leads it, without being sent any microgrid's units, costs or load.",
    "Feeder": "The local network. It meets the main grid at one point. Its lines and transformers are "
    "branches, and they meet at buses.",
    "Step": f"{STEP_MIN} minutes. Power is constant within it.",
    "Export": "Power that leaves for the main grid. Below zero it is import.",
    "Reserve": "Power held ready for the grid operator: up reserve is room to deliver more, "
    "and down reserve is room to deliver less. It is paid for, and there is a minimum to hold. "
    "Its totals are in kW·h of reserve capacity: kW held ready, times hours.",
    "Committed, available, deliverable": "Reserve as the plan sold it, as the units had it, and as far as it "
    "could have reached the main grid within the network's limits.",
    "Reserve activation": "The grid operator's request to deliver reserve. Its totals are energy, in kWh.",
    "State of charge (SoC)": "The energy in a battery, as a share of its capacity.",
    "Session": "One car's stay at a charger: its arrival, its departure and the energy that it needs. "
    "What it lacks as it leaves is missing charging energy.",
    "Discomfort": "How far buildings are outside their comfort bands, in kelvin, times hours: K·h.",
    "Loading": "The current in a line or transformer, as a share of the most that it may carry. "
    "A line at that limit is congested.",
    "pu": "Per unit: a voltage divided by its nominal value, so 1.05 pu is 5 % above it.",
    "Violation": "A step with a loading above 100.1 %, or a voltage more than 0.0001 pu outside its band.",
    "Tap": "The position of the substation's on-load tap changer (OLTC), which raises or lowers the whole "
    "feeder's voltage. At a higher voltage, the same power needs less current.",
    "Reactive power": "Power, in kvar, that swings to and fro and does no work. "
    "It still loads lines and moves voltages, so it pays to make it near where it is needed.",
    "Commitment": "The export and reserves of the final day-ahead plan, as promised to the market.",
    "Imbalance": "Energy delivered above or below the commitment. It is settled at worse prices.",
    "Nodal price": "The price of energy at one bus: that at the grid connection, plus parts for losses and "
    "congestion. Under uniform pricing, every bus has the same price.",
    "Real-time control": "Control that acts within a step, on what the meters show.",
    "Redispatch": "A member's move from its commitment, by a re-plan or by real-time control.",
    "Grid fee": "The buy price less the sell price. Energy traded within the aggregation does not pay it.",
}


def number(value: float | None, digits: int, unit: str = "") -> str:
    return "unknown" if value is None or pd.isna(value) else f"{value:z.{digits}f} {unit}".rstrip()


def kilowatts(amount: float, unit: str = "kW") -> str:
    """Whole, but with two significant digits at least."""
    return f"{amount:.0f} {unit}" if abs(amount) >= 10 else f"{float(f'{amount:.2g}'):zg} {unit}"


def listing(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def price(eur: float | None) -> str:
    return "an unknown amount" if eur is None else number(eur, 2, "EUR")


def footnote(summaries: Iterable[Mapping[str, Any]], warnings: Iterable[str] = ()) -> str:
    """What must go wherever a figure goes: the descriptions, which credit the data, and any warnings."""
    descriptions = dict.fromkeys(summary["description"] for summary in summaries)
    return " ".join([*descriptions, *(f"Warning: {text}" for text in warnings)]).strip()


def software(versions: Sequence[Mapping[str, str]]) -> str:
    """A sentence for each distinct set of library versions."""
    sentences = []
    for each in versions:
        listed = ", ".join(f"{name} {version}" for name, version in each.items())
        sentences.append(f"Computed with {listed}.")
    return " ".join(dict.fromkeys(sentences))
