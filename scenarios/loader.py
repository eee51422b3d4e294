"""From a scenario file to a resolved scenario."""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np

from scenarios import library
from scenarios.admittance import build_circuit
from scenarios.arrays import Bools, Floats
from scenarios.clock import Clock
from scenarios.document import Document, Key
from scenarios.limits import Limits
from scenarios.market import ImbalancePrices, Market
from scenarios.microgrid import LOAD, Microgrid, Renewable
from scenarios.network import load_network
from scenarios.profile import Issue, Profile
from scenarios.recorded import read_issues
from scenarios.resampling import ErrorPool
from scenarios.scenario import Scenario
from scenarios.series import SeriesReader
from scenarios.spec import ErrorModel, Kind, LoadSpec, MicrogridSpec, PlantSpec, Series
from scenarios.validation import validate


def load_scenario(
    source: str | Path | Scenario,
    overrides: Mapping[str, object] | None = None,
    policy: str | None = None,
    seed: int | None = None,
) -> Scenario:
    """Read a file or a bundled scenario, with `overrides` such as {"forecast_error.load.std": 0.2}.

    A loaded scenario's files are read again only for overrides, not for another policy or seed.
    """
    document = read_document(source)
    chosen = {key: value for key, value in (("control.policy", policy), ("seed", seed)) if value is not None}
    for key, value in (*(overrides or {}).items(), *chosen.items()):
        document.override(key, value)
    if isinstance(source, Scenario) and not overrides:
        return _fit_for_policy(replace(source, document=document, spec=validate(document)))
    return _fit_for_policy(_Resolver(document).scenario())


def read_document(source: str | Path | Scenario) -> Document:
    """A document of one's own, to override."""
    return (
        deepcopy(source.document) if isinstance(source, Scenario) else Document.read(library.locate(source))
    )


def _fit_for_policy(scenario: Scenario) -> Scenario:
    shortage, surplus = scenario.imbalance.shortage_price, scenario.imbalance.surplus_price
    if scenario.spec.control.policy == "reschedule" and (inverted := surplus > shortage + 1e-12).any():
        step = int(inverted.argmax())
        raise scenario.document.error(
            ("market", "surplus_price"),
            f"is {surplus[step]:g} in {scenario.clock.label(step)}, but must not exceed shortage_price, "
            f"{shortage[step]:g}, or the policy reschedule is not convex.",
        )
    return scenario


class _Resolver:
    """Reads the data that a document points to, and checks what needs that data."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.spec = validate(document)
        self.clock = Clock.for_days(self.spec.time.start, self.spec.time.timezone, self.spec.time.days)
        if not self.clock.steps:
            raise document.error(("time", "start"), "the time zone skipped this day.")
        self.reader = SeriesReader(document.folder, self.clock)
        self.series: dict[Key, Floats] = {}
        self.issues: dict[Key, tuple[Issue, ...]] = {}
        self.pools = self.error_pools()
        self.profiles: list[Profile] = []
        self.actual_levels: dict[tuple[str, str], Floats] = {}
        with document.blame(("network", "source")):
            grid = self.spec.network
            self.network = load_network(grid.source, document.folder, grid.max_current_a)
            self.circuit = build_circuit(self.network)

    def scenario(self) -> Scenario:
        spec, market = self.spec, self.market()
        for kind in "microgrids", "loads", "renewables":
            for k, member in enumerate(getattr(spec, kind)):
                with self.document.blame((kind, k, "bus")):
                    self.network.require_bus(member.bus)
        microgrids = tuple(self.microgrid(item, ("microgrids", k)) for k, item in enumerate(spec.microgrids))
        for k, load in enumerate(spec.loads):
            self.add_profile(load, ("loads", k), "", load.name, load.bus)
        for k, plant in enumerate(spec.renewables):
            self.add_profile(plant, ("renewables", k), "", plant.name, plant.bus)
        self.add_own_members("load", spec.network.load_profile)
        self.add_own_members("sgen", spec.network.sgen_profile)
        return Scenario(
            document=self.document,
            spec=spec,
            clock=self.clock,
            network=self.network,
            circuit=self.circuit,
            limits=self.limits(),
            market=market,
            imbalance=self.imbalance(market),
            microgrids=microgrids,
            profiles=tuple(self.profiles),
            actual_levels=self.actual_levels,
            pools=self.pools,
            series=self.series,
            issues=self.issues,
        )

    def read(self, series: Series, key: Key, signed: bool = False) -> Floats:
        with self.document.blame(key):
            values = self.series[key] = self.reader.read(series)
        values.flags.writeable = False
        self.refuse(key, ~(np.abs(values) < 1e12), "is too large to be meant")
        if not signed:
            self.refuse(key, values < 0, "must not be negative")
        return values

    def refuse(self, key: Key, steps: Bools, problem: str) -> None:
        if steps.any():
            step = int(np.argmax(steps))
            others = f" The same goes for {steps.sum() - 1} more steps." if steps.sum() > 1 else ""
            found = f"is {self.series[key][step]:g} in {self.clock.label(step)}"
            raise self.document.error(key, f"{found}, but {problem}.{others}")

    def market_series(self, name: str, signed: bool = False) -> Floats:
        return self.read(getattr(self.spec.market, name), ("market", name), signed)

    def market(self) -> Market:
        buy, sell = self.market_series("buy_price", True), self.market_series("sell_price", True)
        inverted = sell > buy + 1e-12
        problem = f"must not exceed buy_price, {buy[np.argmax(inverted)]:g}, or Phase 1 is not convex"
        self.refuse(("market", "sell_price"), inverted, problem)
        prices = [self.market_series(f"reserve_{way}_price") for way in ("up", "down")]
        minimums = [self.market_series(f"min_reserve_{way}_kw") for way in ("up", "down")]
        return Market(buy, sell, np.array(prices), np.array(minimums))

    def imbalance(self, market: Market) -> ImbalancePrices:
        defaults = {
            "shortage_price": market.buy_price + np.abs(market.buy_price) / 4,
            "surplus_price": market.sell_price - np.abs(market.sell_price) / 4,
            "reserve_shortfall_price": 2 * market.reserve_price,
        }
        for name in defaults:
            if getattr(self.spec.market, name) is not None:
                defaults[name] = self.market_series(name, signed=name != "reserve_shortfall_price")
        return ImbalancePrices(**defaults)

    def limits(self) -> Limits:
        (low, high), oltc = self.spec.network.voltage_limits_pu, self.spec.network.oltc
        if oltc is None:
            return Limits(low, high)
        return Limits(low, high, oltc.step_percent / 100, int(oltc.max_percent / oltc.step_percent + 1e-9))

    def microgrid(self, spec: MicrogridSpec, key: Key) -> Microgrid:
        for k, plant in enumerate(spec.renewables):
            self.add_profile(plant, (*key, "renewables", k), spec.name, plant.name, spec.bus)
        if spec.load is not None:
            self.add_profile(spec.load, (*key, "load"), spec.name, LOAD, spec.bus)
        limits = spec.output_limits_kw
        return Microgrid(
            name=spec.name,
            bus=spec.bus,
            generators=tuple(spec.generators),
            batteries=tuple(spec.batteries),
            renewables=tuple(Renewable(plant.name, plant.q_max_kvar) for plant in spec.renewables),
            has_load=spec.load is not None,
            output_limits_kw=None if limits is None else (limits[0], limits[1]),
        )

    def add_profile(self, spec: LoadSpec | PlantSpec, key: Key, microgrid: str, name: str, bus: str) -> None:
        rating = spec.rated_kw if isinstance(spec, PlantSpec) else math.inf

        def power(series: Series, at: Key) -> Floats:
            values = self.read(series, at)
            self.refuse(at, values > rating * (1 + 1e-9), f"must not exceed rated_kw = {rating:g}")
            return np.minimum(values, rating)

        forecast, issues = power(spec.forecast_kw, (*key, "forecast_kw")), None
        if (recorded := spec.intraday_kw) is not None:
            with self.document.blame(at := (*key, "intraday_kw")):
                issues = read_issues(self.reader.file(recorded.file), recorded, self.clock, rating)
            self.issues[at] = issues
        kind: Kind = spec.kind if isinstance(spec, PlantSpec) else "load"
        kva = 1 if isinstance(spec, PlantSpec) else -complex(1, math.tan(math.acos(spec.power_factor)))
        profile = replace(self.profile(microgrid, name, bus, kind, forecast, rating, kva), issues=issues)
        self.profiles.append(profile)
        if issues and spec.actual_kw is None and profile.is_uncertain:
            problem = "needs actual_kw, because a reality drawn from forecast_error is not what was forecast."
            raise self.document.error((*key, "intraday_kw"), problem)
        if spec.actual_kw is not None:
            self.actual_levels[profile.key] = power(spec.actual_kw, (*key, "actual_kw"))

    def profile(
        self, microgrid: str, name: str, bus: str, kind: Kind, forecast: Floats, most: float, kva: complex
    ) -> Profile:
        key = self.spec.forecast_error.key_for(kind)
        error = getattr(self.spec.forecast_error, key) or ErrorModel(std=0)
        profile = Profile(
            microgrid, name, bus, kind, forecast, most, kva, error, error.bias * forecast, forecast
        )
        return self.pools[key].described(profile, self.clock) if key in self.pools else profile

    def error_pools(self) -> dict[str, ErrorPool]:
        pools = {}
        for name, model in self.spec.forecast_error:
            if isinstance(model, ErrorModel) and (spec := model.resample) is not None:
                key = "forecast_error", name, "resample"
                if name == "load" and spec.capacity_column:
                    problem = "a load has no rating, so its errors are shares of its forecast."
                    raise self.document.error((*key, "capacity_column"), problem)
                with self.document.blame(key):
                    pools[name] = ErrorPool.read(
                        self.reader.file(spec.file), spec, self.clock, self.spec.time.timezone
                    )
        return pools

    def add_own_members(self, table: str, series: Series) -> None:
        """The network's own loads or static generators, named `network load 3` after their index."""
        factor = self.read(series, ("network", f"{table}_profile"))
        taken = {
            m.name for kind in (self.spec.microgrids, self.spec.loads, self.spec.renewables) for m in kind
        }
        rows = self.network.net[table]
        for row in rows[rows.in_service].itertuples():
            name, bus = f"network {table} {row.Index}", self.network.bus_name(row.bus)
            if name in taken:
                raise self.document.error(("network", "source"), f"it has a member {name!r}; rename yours.")
            kva = 1e3 * row.scaling * complex(row.p_mw, row.q_mvar)
            if table == "load":
                self.profiles.append(self.profile("", name, bus, "load", factor, math.inf, -kva))
            else:
                rated = kva != 0 and row.sn_mva is not None and row.sn_mva > 0
                most = max(1e3 * row.sn_mva / abs(kva), factor.max()) if rated else math.inf
                self.profiles.append(self.profile("", name, bus, "solar", factor, most, kva))
