"""Putting a sound document and its data together."""

import math
from dataclasses import fields, replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.files.document import Key
from scenarios.loading.inputs import Inputs
from scenarios.loading.network_doubts import exchange_doubts, member_doubts
from scenarios.model.actual_prices import KEYS, ActualPrices
from scenarios.model.base_power import base_power_kw
from scenarios.model.circuit import Circuit
from scenarios.model.devices.kinds import UNIT_KINDS, AnyUnit
from scenarios.model.devices.surroundings import Surroundings, UnitData
from scenarios.model.emissions import Emissions
from scenarios.model.market import Activation, ImbalancePrices, Market
from scenarios.model.microgrid import LOAD, Microgrid, Renewable
from scenarios.model.profile import Profile
from scenarios.networks.admittance import build_circuit
from scenarios.networks.members import OwnMember, own_members
from scenarios.networks.network import Network
from scenarios.networks.own_limits import limits_in_use, unused_limits
from scenarios.networks.switching import on_standby
from scenarios.networks.tap_changer import tap_changer_warnings, with_tap_changer
from scenarios.scenario import Portfolio, Scenario
from scenarios.spec.forecast_errors import ErrorModel, MemberKind
from scenarios.spec.members import LoadSpec, PlantSpec
from scenarios.spec.microgrid import MicrogridSpec, unit_model
from scenarios.spec.network import PROFILE_KEYS, Oltc
from scenarios.spec.scenario import EmissionsSpec, PortfolioSpec, ScenarioSpec
from scenarios.spec.unit_data import data_keys


class Assembler:
    def __init__(self, spec: PortfolioSpec, inputs: Inputs) -> None:
        assert inputs.clock is not None
        self.spec = spec
        self.inputs = inputs
        self.clock = inputs.clock
        self.series = inputs.series
        self.profiles: list[Profile] = []
        self.actual_levels: dict[tuple[str, str], Floats] = {}
        self.surroundings: dict[tuple[str, str], Surroundings] = {}

    def portfolio(self) -> Portfolio:
        microgrids = tuple(
            self.microgrid(item, ("microgrids", k)) for k, item in enumerate(self.spec.microgrids)
        )
        return Portfolio(
            document=self.inputs.document,
            spec=self.spec,
            clock=self.clock,
            microgrids=microgrids,
            profiles=tuple(self.profiles),
            actual_levels=self.actual_levels,
            surroundings=self.surroundings,
            pools=self.inputs.pools,
            series=self.series,
            issues=self.inputs.issues,
            sessions=self.inputs.sessions,
            notes=self.inputs.notes,
        )

    def scenario(self, spec: ScenarioSpec) -> Scenario:
        portfolio = self.portfolio()
        network, circuit = self.network(spec.network.oltc)
        market = self.market(spec.market.reserve_duration_min / 60)
        microgrids = tuple(
            replace(microgrid, reserve_h=market.reserve_h) for microgrid in portfolio.microgrids
        )
        for k, load in enumerate(spec.loads):
            self.add_profile(load, ("loads", k), "", load.name, load.bus)
        for k, plant in enumerate(spec.renewables):
            self.add_profile(plant, ("renewables", k), "", plant.name, plant.bus)
        ones = np.ones(self.clock.steps)
        factors = {name: self.series.get(("network", name), ones) for name in PROFILE_KEYS}
        diagnostics = self.inputs.diagnostics
        with diagnostics.at(("network", "source")):
            taken = {m.name for kind in (spec.microgrids, spec.loads, spec.renewables) for m in kind}
            members = own_members(network, factors, taken, spec.network.sgen_kind)
        with diagnostics.at(("network", "limits")):
            limits = limits_in_use(network, spec.network)
        diagnostics.raise_errors()
        self.profiles += map(self.own_profile, members)
        portfolio = replace(portfolio, microgrids=microgrids, profiles=tuple(self.profiles))
        scenario = Scenario(
            **{field.name: getattr(portfolio, field.name) for field in fields(portfolio)},
            network=network,
            circuit=circuit,
            limits=limits,
            market=market,
            imbalance=self.imbalance(market),
            actual_prices=self.actual_prices(),
            activation=self.activation(),
            emissions=self.emissions(spec.emissions or EmissionsSpec()),
            is_reread=network.has_completed_taps or any(member.is_reread for member in members),
        )
        for warning in unused_limits(network, spec.network):
            diagnostics.warn(("network", "source"), warning)
        for key, warning in (*member_doubts(scenario, members), *exchange_doubts(scenario)):
            diagnostics.warn(key, warning)
        return scenario

    def network(self, oltc: Oltc | None) -> tuple[Network, Circuit]:
        """With every branch that an event closes, and with its tap changer."""
        assert self.inputs.network is not None and self.inputs.circuit is not None
        network, circuit = self.inputs.network, self.inputs.circuit
        for k, event in sorted(enumerate(self.spec.events), key=lambda item: not item[1].closed):
            if event.branch is not None:
                with self.inputs.diagnostics.at(("events", k, "branch")):
                    network = on_standby(network, event)
        if oltc is not None:
            with self.inputs.diagnostics.at(("network", "oltc", "transformer")):
                stored, network = network, with_tap_changer(network, oltc)
                for warning in tap_changer_warnings(stored, network):
                    self.inputs.diagnostics.warn(("network", "oltc"), warning)
        if network.net is self.inputs.network.net:
            return network, replace(circuit, taps=network.taps)
        with self.inputs.diagnostics.at(("network", "source")):
            circuit = build_circuit(network)
        return network, circuit

    def market(self, reserve_h: float) -> Market:
        none = np.zeros(self.clock.steps)
        prices = [self.series.get(("market", f"reserve_{way}_price"), none) for way in ("up", "down")]
        minimums = [self.series.get(("market", f"min_reserve_{way}_kw"), none) for way in ("up", "down")]
        return Market(
            buy_price=self.series["market", "buy_price"],
            sell_price=self.series["market", "sell_price"],
            reserve_price=np.array(prices),
            min_reserve_kw=np.array(minimums),
            reserve_h=reserve_h,
        )

    def activation(self) -> Activation:
        none = np.zeros(self.clock.steps)
        prices = [
            self.series.get(("market", f"activation_{way}_price"), none + np.nan) for way in ("up", "down")
        ]
        return Activation(self.series.get(("market", "activation_kw"), none), np.array(prices))

    def emissions(self, keys: EmissionsSpec) -> Emissions:
        grid_kg_per_kwh = self.series.get(("emissions", "grid_kg_per_kwh"))
        factors = [each.co2_kg_per_kwh for microgrid in self.spec.microgrids for each in microgrid.generators]
        return Emissions(
            grid_kg_per_kwh=np.zeros(self.clock.steps) if grid_kg_per_kwh is None else grid_kg_per_kwh,
            price=keys.price_eur_per_t / 1e3,
            are_counted=any(factor is not None for factor in (grid_kg_per_kwh, *factors)),
        )

    def imbalance(self, market: Market) -> ImbalancePrices:
        defaults = {
            "shortage_price": market.buy_price + np.abs(market.buy_price) / 4,
            "surplus_price": market.sell_price - np.abs(market.sell_price) / 4,
            "reserve_shortfall_price": 2 * market.reserve_price,
        }
        return ImbalancePrices(**{name: self.series.get(("market", name), v) for name, v in defaults.items()})

    def actual_prices(self) -> ActualPrices | None:
        if not any(("market", key) in self.series for key in KEYS.values()):
            return None
        unknown = np.full(self.clock.steps, np.nan)
        return ActualPrices(**{name: self.series.get(("market", key), unknown) for name, key in KEYS.items()})

    def microgrid(self, spec: MicrogridSpec, key: Key) -> Microgrid:
        for k, plant in enumerate(spec.renewables):
            self.add_profile(plant, (*key, "renewables", k), spec.name, plant.name, spec.bus)
        if spec.load is not None:
            self.add_profile(spec.load, (*key, "load"), spec.name, LOAD, spec.bus)
        units = []
        for kind in UNIT_KINDS:
            for k, keys in enumerate(getattr(spec, kind.key) or ()):
                units.append(self.with_surroundings(kind.of(keys), (*key, kind.key, k), spec.name))
        renewables = [
            Renewable(
                name=plant.name,
                q_max_kvar=plant.q_max_kvar,
                curtailable=plant.curtailable,
                rated_kw=plant.rated_kw,
            )
            for plant in spec.renewables
        ]
        limits = spec.output_limits_kw
        size_kw = sum(unit.span_kw for unit in units) + sum(plant.rated_kw for plant in renewables)
        if spec.load is not None:
            size_kw = max(size_kw, self.series[*key, "load", "forecast_kw"].max())
        return Microgrid(
            name=spec.name,
            bus=spec.bus,
            units=tuple(units),
            renewables=tuple(renewables),
            has_load=spec.load is not None,
            shedding=spec.load.shed if spec.load else None,
            load_kvar_per_kw=_kvar_per_kw(spec.load) if spec.load else 0.0,
            output_limits_kw=None if limits is None else (limits[0], limits[1]),
            base_kw=base_power_kw(size_kw),
            is_served=spec.address is not None,
        )

    def with_surroundings(self, unit: AnyUnit, key: Key, microgrid: str) -> AnyUnit:
        """The unit under its first day's forecast, if it has conditions."""
        values = {}
        for name, _ in data_keys(unit_model(unit.key)):
            for data in self.series, self.inputs.sessions:
                if (*key, name) in data:
                    values[name] = data[*key, name]
        surroundings = unit.surroundings(
            UnitData(values=values, clock=self.clock, errors=self.spec.forecast_error)
        )
        if surroundings is None:
            return unit
        self.surroundings[microgrid, unit.name] = surroundings
        for name, warning in surroundings.doubts():
            self.inputs.diagnostics.warn((*key, name), warning)
        return unit.under(surroundings.day_ahead(next(iter(self.clock.days.values()))))

    def add_profile(self, spec: LoadSpec | PlantSpec, key: Key, microgrid: str, name: str, bus: str) -> None:
        kind: MemberKind
        kva_per_level: complex
        if isinstance(spec, PlantSpec):
            kind = spec.kind
            max_level = spec.rated_kw
            kva_per_level = 1
        else:
            kind = "load"
            max_level = math.inf
            kva_per_level = -complex(1, _kvar_per_kw(spec))
        profile = self.profile(
            microgrid=microgrid,
            name=name,
            bus=bus,
            kind=kind,
            forecast=self.series[*key, "forecast_kw"],
            max_level=max_level,
            kva_per_level=kva_per_level,
        )
        profile = replace(profile, issues=self.inputs.issues.get((*key, "intraday_kw")))
        self.profiles.append(profile)
        if profile.issues and self.spec.forecast_error.scale is not None:
            problem = "these forecasts are of the real day, so forecast_error.scale cannot change it."
            self.inputs.diagnostics.add((*key, "intraday_kw"), problem)
        if spec.actual_kw is not None:
            self.actual_levels[profile.key] = self.series[*key, "actual_kw"]

    def own_profile(self, own: OwnMember) -> Profile:
        profile = self.profile(
            microgrid="",
            name=own.name,
            bus=own.bus,
            kind=own.kind,
            forecast=own.level,
            max_level=own.max_level,
            kva_per_level=own.kva_per_level,
        )
        return replace(profile, fixed_kva=own.fixed_kva)

    def profile(
        self,
        *,
        microgrid: str,
        name: str,
        bus: str,
        kind: MemberKind,
        forecast: Floats,
        max_level: float,
        kva_per_level: complex,
    ) -> Profile:
        key = self.spec.forecast_error.key_for(kind)
        pools = self.inputs.pools
        error = getattr(self.spec.forecast_error, key, None) or ErrorModel(std=0)
        profile = Profile(
            microgrid=microgrid,
            name=name,
            bus=bus,
            kind=kind,
            forecast=forecast,
            max_level=max_level,
            kva_per_level=kva_per_level,
            error=error,
            error_mean=error.bias * forecast,
            error_size=forecast,
        )
        if key in pools:
            profile = pools[key].described(profile, self.clock)
        scale = self.spec.forecast_error.scale
        if scale is None:
            return profile
        return replace(profile, error_mean=scale * profile.error_mean, error_size=scale * profile.error_size)


def _kvar_per_kw(load: LoadSpec) -> float:
    return math.tan(math.acos(load.power_factor))
