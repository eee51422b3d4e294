"""What cars and buildings went without. Like a violation, it is shown wherever a cost is."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from testbed.reports.words import kilowatts, number
from testbed.wording import counted


class Shortfall(NamedTuple):
    title: str
    unit: str
    noun: str  # as it follows an amount
    deed: str  # what a policy did
    item: str  # of the bill

    @property
    def label(self) -> str:
        return f"{self.title}, {self.unit}"

    def size(self, amount: float) -> str:
        """However small it is, it does not read as zero."""
        return number(amount, 1, self.unit) if amount >= 1 else kilowatts(amount, self.unit)

    def words(self, amount: float) -> str:
        return f"{self.size(amount)} {self.noun}"


# By their keys in an outcome, and their columns in a study's tables.
SHORTFALLS = {
    "charging_missing_kwh": Shortfall(
        title="Charging energy missing",
        unit="kWh",
        noun="of missing charging energy",
        deed="left cars short",
        item="charging_missing",
    ),
    "discomfort_kh": Shortfall(
        title="Discomfort",
        unit="K·h",
        noun="of discomfort",
        deed="caused discomfort",
        item="discomfort",
    ),
}


def occurring(*outcomes: Mapping[str, Any]) -> dict[str, Shortfall]:
    """Those that any of the outcomes is known to have. Older results have none."""
    return {
        key: shortfall
        for key, shortfall in SHORTFALLS.items()
        if any((outcome.get(key) or 0) > 0 for outcome in outcomes)
    }


def in_runs(runs: pd.DataFrame) -> str:
    """A clause on how many of a study's runs had each shortfall. Empty if none had any."""
    counts = {shortfall.deed: int((runs[key] > 0).sum()) for key, shortfall in SHORTFALLS.items()}
    return " and ".join(f"{deed} in {counted(count, 'run')}" for deed, count in counts.items() if count)


def in_words(outcome: Mapping[str, Any]) -> str:
    """Such as `12 kWh of missing charging energy and 0.4 K·h of discomfort`. Empty if there is neither."""
    return " and ".join(shortfall.words(outcome[key]) for key, shortfall in occurring(outcome).items())
