"""The benchmark's cases, with their days and seeds. docs/reference/scores.md describes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

from scenarios.errors import InputError, suggestion

# Scores can be compared only within a version. Raise it with any change to a case, its days or its seeds.
VERSION = 2
_MONDAYS = date(2024, 6, 17), date(2024, 9, 16), date(2024, 11, 18), date(2025, 2, 17)
# Tuesday, Thursday and Sunday: neighbouring days share their weather, and would not be separate samples.
_REAL_DAYS = [monday + timedelta(weekday) for monday in _MONDAYS for weekday in (1, 3, 6)]


@dataclass(frozen=True, kw_only=True)
class SuiteCase:
    """A bundled scenario, on several real days or for several seeds of its own day."""

    name: str
    description: str
    scenario: str
    overrides: Mapping[str, object] = field(default_factory=dict)
    dates: Sequence[date] = ()
    seeds: Sequence[int] = (0,)


def _suite(dates: Sequence[date], seeds: Sequence[int]) -> tuple[SuiteCase, ...]:
    def paper(level: str, load_std: float, renewable_std: float) -> SuiteCase:
        return SuiteCase(
            name=f"paper-{level}-error",
            description=f"The paper's 13-bus case, with errors of {100 * load_std:g} % in the load and "
            f"{100 * renewable_std:g} % in the PV output.",
            scenario="ieee13",
            overrides={"forecast_error.load.std": load_std, "forecast_error.renewable.std": renewable_std},
            seeds=seeds,
        )

    return (
        SuiteCase(
            name="weak-feeder",
            description="A congested feeder on real Belgian days, billed at the real imbalance prices.",
            scenario="belgium-imbalance",
            dates=dates,
        ),
        SuiteCase(
            name="low-voltage",
            description="A rural 400 V feeder whose PV lifts the voltage to its limit.",
            scenario="low-voltage",
            seeds=seeds,
        ),
        SuiteCase(
            name="neighbourhood",
            description="Real charging sessions and heat pumps behind a 100 kVA transformer, in winter.",
            scenario="neighbourhood",
            seeds=seeds,
        ),
        SuiteCase(
            name="medium-voltage",
            description="CIGRE's 20 kV network, whose transformer tap follows PV and load.",
            scenario="medium-voltage",
            seeds=seeds,
        ),
        paper("low", 0.05, 0.075),
        paper("medium", 0.1, 0.15),
        paper("high", 0.2, 0.3),
        SuiteCase(
            name="faults",
            description="The paper's case with lost messages, a silent controller, a trip, a cloud front and "
            "a derated line.",
            scenario="faults",
            seeds=seeds,
        ),
    )


SUITES = {
    "quick": _suite([date(2024, 6, 20), date(2024, 11, 24)], range(2)),
    "full": _suite(_REAL_DAYS, range(4)),
}


def suite_cases(name: str) -> tuple[SuiteCase, ...]:
    if not isinstance(name, str) or name not in SUITES:
        raise InputError(f"{name!r} is not a suite. {suggestion(str(name), SUITES)}")
    return SUITES[name]
