"""Phase 1's rounds and its gap to the central solve: by size, with money scaled, and on days of real prices.

python -m benchmarks.rounds [PRICES COLUMN]

PRICES is a file of hourly prices in EUR/MWh; by default the bundled week. Up to 12 evenly spread days of it
are taken, and the 6 with the lowest prices.
"""

from copy import deepcopy
from math import ceil
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import testbed
from benchmarks.measuring import arguments_or, head, row
from scenarios.clock import STEPS_PER_HOUR
from scenarios.library import bundled
from testbed.commands.stored_problems import StoredProblems
from testbed.reproduction.cases import CASES

_SIZES = 4, 8, 12, 16
_FREE = {"network.max_current_a": 2000}  # Phase 1 knows no network
_SPREAD_DAYS = 12
_LOWEST_DAYS = 6
_MANY_ROUNDS = 80


def planned(name: str, overrides: dict[str, Any]) -> tuple[int, float]:
    """Phase 1's rounds, and its gap to the central solve in percent."""
    results = testbed.plan(name, overrides=_FREE | overrides)
    own_eur, central_eur, _ = StoredProblems(results).phase1_costs_eur(0, seconds=60)
    return results.summary["phase1"]["rounds"], 100 * abs(own_eur / central_eur - 1)


def in_cents(name: str, overrides: dict[str, Any]) -> dict[str, Any]:
    """The overrides, with every cost and price multiplied by 100."""
    sites = deepcopy(testbed.load(name, overrides=overrides).document.data["microgrids"])
    for site in sites:
        for generator in site.get("generators", ()):
            generator["cost"] = {key: 100 * value for key, value in generator["cost"].items()}
        for battery in site.get("batteries", ()):
            battery["ramp_cost"] *= 100
    prices = {f"market.{way}_price.scale": 100 for way in ("buy", "sell")}
    prices |= {f"market.reserve_{way}_price": 0.4 for way in ("up", "down")}
    return overrides | prices | {"microgrids": sites}


def price_days(file: Path, column: str) -> list[np.ndarray]:
    """The chosen days, each as a price in EUR/kWh for every step."""
    hours = testbed.read_series(file, column).tz_convert("Europe/Berlin")
    whole_days = [day for _, day in hours.groupby(hours.index.date) if len(day) == 24]
    days = [np.repeat(day.to_numpy(), STEPS_PER_HOUR) / 1e3 for day in whole_days]
    spread = range(0, len(days), ceil(len(days) / _SPREAD_DAYS))
    lowest = np.argsort([day.min() for day in days])[:_LOWEST_DAYS]
    return [days[k] for k in sorted({*spread, *lowest})]


def by_size() -> None:
    for case in CASES:
        grown = [case.grown(size) for size in _SIZES]
        scaled = [in_cents(case.scenario, each) for each in grown]
        sizes = f"{', '.join(map(str, _SIZES))} microgrids"
        for what, changes in (sizes, grown), (f"{sizes}, money x 100", scaled):
            rounds, gaps = zip(*(planned(case.scenario, each) for each in changes), strict=True)
            row([f"`{case.scenario}`", what, ", ".join(map(str, rounds)), f"{max(gaps):.4f}"])


def on_real_prices(file: Path, column: str) -> None:
    days = price_days(file, column)
    what = f"{len(days)} days of real prices, {sum(day.min() < 0 for day in days)} with negative ones"
    for name, fee in ("belgium", 0.04), ("ieee13", 0.02), ("ieee37", 0.02):
        markets = ({"market.sell_price": day, "market.buy_price": day + fee} for day in days)
        rounds, gaps = zip(*(planned(name, market) for market in markets), strict=True)
        over = sum(count > _MANY_ROUNDS for count in rounds)
        spread = f"{min(rounds)} to {max(rounds)}, median {median(rounds):g}; {over} over {_MANY_ROUNDS}"
        row([f"`{name}`", what, spread, f"{max(gaps):.4f}"])


def main() -> None:
    head("Scenario", "Varied", "Rounds", "Largest gap, %")
    by_size()
    file, column = arguments_or(bundled()["belgium"].with_name("belgium-prices.csv"), "de_lu_eur_per_mwh")
    on_real_prices(Path(file), column)


if __name__ == "__main__":
    main()
