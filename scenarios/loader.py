"""From a scenario file to a resolved scenario."""

import math
import tempfile
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np

from scenarios import library
from scenarios.arrays import Floats
from scenarios.document import Document, Key
from scenarios.faults import Faults
from scenarios.inputs import Inputs
from scenarios.limits import Limits
from scenarios.market import ImbalancePrices, Market
from scenarios.microgrid import LOAD, Microgrid, Renewable
from scenarios.networks.members import OwnMember, own_members
from scenarios.plausibility import doubts
from scenarios.profile import Profile
from scenarios.scenario import Scenario
from scenarios.snapshot import SCENARIO_FILE
from scenarios.spec import ErrorModel, Kind, LoadSpec, MicrogridSpec, PlantSpec, ScenarioSpec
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
    spec = validate(faults := Faults(document))
    if isinstance(source, Scenario) and not overrides:
        scenario = replace(source, document=document, spec=spec or source.spec)
    else:
        inputs = Inputs(faults)
        faults.raise_errors()
        assert spec is not None
        scenario = _Assembler(spec, inputs).scenario()
        for place, doubt in doubts(scenario):
            faults.warn(place, doubt)
        scenario = replace(scenario, warnings=faults.warnings)
    _check_policy(scenario, faults)
    faults.raise_errors()
    return scenario


def load_snapshot(files: Mapping[str, str], policy: str | None = None, seed: int | None = None) -> Scenario:
    """From the text of a resolved scenario's files."""
    with tempfile.TemporaryDirectory(prefix="testbed-") as folder:
        for name, text in files.items():
            Path(folder, name).write_bytes(text.encode())
        return load_scenario(Path(folder, SCENARIO_FILE), policy=policy, seed=seed)


def read_document(source: str | Path | Scenario) -> Document:
    """A document of one's own, to override."""
    return (
        deepcopy(source.document) if isinstance(source, Scenario) else Document.read(library.locate(source))
    )


def _check_policy(scenario: Scenario, faults: Faults) -> None:
    shortage, surplus = scenario.imbalance.shortage_price, scenario.imbalance.surplus_price
    if scenario.spec.control.policy == "reschedule" and (inverted := surplus > shortage + 1e-12).any():
        step = int(inverted.argmax())
        faults.add(
            ("market", "surplus_price"),
            f"is {surplus[step]:g} in {scenario.clock.label(step)}, but must not exceed shortage_price, "
            f"{shortage[step]:g}, or the policy reschedule is not convex.",
        )


class _Assembler:
    """Puts a sound document and its data together."""

    def __init__(self, spec: ScenarioSpec, inputs: Inputs) -> None:
        assert inputs.clock is not None
        self.spec, self.inputs, self.clock, self.series = spec, inputs, inputs.clock, inputs.series
        self.profiles: list[Profile] = []
        self.actual_levels: dict[tuple[str, str], Floats] = {}

    def scenario(self) -> Scenario:
        spec, inputs, market = self.spec, self.inputs, self.market()
        assert inputs.network is not None and inputs.circuit is not None
        microgrids = tuple(self.microgrid(item, ("microgrids", k)) for k, item in enumerate(spec.microgrids))
        for k, load in enumerate(spec.loads):
            self.add_profile(load, ("loads", k), "", load.name, load.bus)
        for k, plant in enumerate(spec.renewables):
            self.add_profile(plant, ("renewables", k), "", plant.name, plant.bus)
        factors = {
            table: self.series.get(("network", f"{table}_profile"), np.ones(self.clock.steps))
            for table in ("load", "sgen", "storage")
        }
        with inputs.faults.at(("network", "source")):
            taken = {m.name for kind in (spec.microgrids, spec.loads, spec.renewables) for m in kind}
            self.profiles += map(self.own_profile, own_members(inputs.network, factors, taken))
        return Scenario(
            document=inputs.document,
            spec=spec,
            clock=self.clock,
            network=inputs.network,
            circuit=inputs.circuit,
            limits=self.limits(),
            market=market,
            imbalance=self.imbalance(market),
            microgrids=microgrids,
            profiles=tuple(self.profiles),
            actual_levels=self.actual_levels,
            pools=inputs.pools,
            series=self.series,
            issues=inputs.issues,
            notes=inputs.notes,
        )

    def market(self) -> Market:
        buy, sell = self.series["market", "buy_price"], self.series["market", "sell_price"]
        prices = [self.series["market", f"reserve_{way}_price"] for way in ("up", "down")]
        minimums = [self.series["market", f"min_reserve_{way}_kw"] for way in ("up", "down")]
        return Market(buy, sell, np.array(prices), np.array(minimums))

    def imbalance(self, market: Market) -> ImbalancePrices:
        defaults = {
            "shortage_price": market.buy_price + np.abs(market.buy_price) / 4,
            "surplus_price": market.sell_price - np.abs(market.sell_price) / 4,
            "reserve_shortfall_price": 2 * market.reserve_price,
        }
        return ImbalancePrices(**{name: self.series.get(("market", name), v) for name, v in defaults.items()})

    def limits(self) -> Limits:
        (low, high), oltc = self.spec.network.voltage_limits_pu, self.spec.network.oltc
        if oltc is None:
            return Limits(low, high)
        return Limits(low, high, oltc.step_percent / 100, oltc.max_tap)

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
        forecast, issues = self.series[*key, "forecast_kw"], self.inputs.issues.get((*key, "intraday_kw"))
        kind: Kind = spec.kind if isinstance(spec, PlantSpec) else "load"
        kva = 1 if isinstance(spec, PlantSpec) else -complex(1, math.tan(math.acos(spec.power_factor)))
        profile = replace(self.profile(microgrid, name, bus, kind, forecast, rating, kva), issues=issues)
        self.profiles.append(profile)
        if issues and spec.actual_kw is None and profile.is_uncertain:
            problem = "needs actual_kw, because a reality drawn from forecast_error is not what was forecast."
            self.inputs.faults.add((*key, "intraday_kw"), problem)
        if spec.actual_kw is not None:
            self.actual_levels[profile.key] = self.series[*key, "actual_kw"]

    def own_profile(self, own: OwnMember) -> Profile:
        profile = self.profile("", own.name, own.bus, own.kind, own.level, own.max_level, own.kva_per_level)
        return replace(profile, fixed_kva=own.fixed_kva)

    def profile(
        self, microgrid: str, name: str, bus: str, kind: Kind, forecast: Floats, most: float, kva: complex
    ) -> Profile:
        key, pools = self.spec.forecast_error.key_for(kind), self.inputs.pools
        error = getattr(self.spec.forecast_error, key) or ErrorModel(std=0)
        profile = Profile(
            microgrid, name, bus, kind, forecast, most, kva, error, error.bias * forecast, forecast
        )
        return pools[key].described(profile, self.clock) if key in pools else profile
