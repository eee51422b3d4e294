"""Phase 1's rounds and its gap to the central solve: by size, with money scaled, and on days of real prices.

python -m benchmarks.rounds [PRICES COLUMN]

PRICES is a file of hourly prices in EUR/MWh; by default the bundled week. Up to 12 evenly spread days of it
are taken, and the 6 with the lowest prices.
"""

import sys
from copy import deepcopy
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import testbed
from benchmarks.measuring import head, row
from scenarios.library import bundled
from testbed.commands.stored_problems import StoredProblems
from testbed.reproduction.cases import CASES

_SIZES = 4, 8, 12, 16
_FREE = {"network.max_current_a": 2000}  # Phase 1 knows no network


def planned(name: str, overrides: dict[str, Any]) -> tuple[int, float]:
    results = testbed.plan(name, overrides=_FREE | overrides)
    own_eur, central_eur, _ = StoredProblems(results).phase1_costs_eur(0, seconds=60)
    return results.summary["phase1"]["rounds"], 100 * abs(own_eur / central_eur - 1)


def in_cents(name: str, overrides: dict[str, Any]) -> dict[str, Any]:
    sites = deepcopy(testbed.load(name, overrides=overrides).document.data["microgrids"])
    for site in sites:
        for generator in site.get("generators", ()):
            generator["cost"] = {key: 100 * value for key, value in generator["cost"].items()}
        for battery in site.get("batteries", ()):
            battery["ramp_cost"] *= 100
    prices = {f"market.{way}_price.scale": 100 for way in ("buy", "sell")}
    return (
        overrides
        | prices
        | {f"market.reserve_{way}_price": 0.4 for way in ("up", "down")}
        | {"microgrids": sites}
    )


def price_days(file: Path, column: str) -> list[np.ndarray]:
    hours = testbed.read_series(file, column).tz_convert("Europe/Berlin")
    days = [
        np.repeat(day.to_numpy(), 4) / 1e3 for _, day in hours.groupby(hours.index.date) if len(day) == 24
    ]
    lowest = np.argsort([day.min() for day in days])[:6]
    return [days[k] for k in sorted({*range(0, len(days), -(-len(days) // 12)), *lowest})]


def main() -> None:
    head("Scenario", "Varied", "Rounds", "Largest gap, %")
    for case in CASES:
        grown = [case.grown(size) for size in _SIZES]
        for what, changes in (
            ("", grown),
            (", money x 100", [in_cents(case.scenario, each) for each in grown]),
        ):
            rounds, gaps = zip(*(planned(case.scenario, each) for each in changes), strict=True)
            row(
                [
                    f"`{case.scenario}`",
                    f"4, 8, 12, 16 microgrids{what}",
                    ", ".join(map(str, rounds)),
                    f"{max(gaps):.4f}",
                ]
            )
    file, column = sys.argv[1:] or (bundled()["belgium"].with_name("belgium-prices.csv"), "de_lu_eur_per_mwh")
    days = price_days(Path(file), column)
    what = f"{len(days)} days of real prices, {sum(day.min() < 0 for day in days)} with negative ones"
    for name, fee in ("belgium", 0.04), ("ieee13", 0.02), ("ieee37", 0.02):
        markets = ({"market.sell_price": day, "market.buy_price": day + fee} for day in days)
        rounds, gaps = zip(*(planned(name, market) for market in markets), strict=True)
        over = sum(count > 80 for count in rounds)
        spread = f"{min(rounds)} to {max(rounds)}, median {median(rounds):g}; {over} over 80"
        row([f"`{name}`", what, spread, f"{max(gaps):.4f}"])


if __name__ == "__main__":
    main()
