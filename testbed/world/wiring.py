"""The mosaik world: which simulators there are, what each is told, and how they are connected."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import mosaik
import numpy as np

from controllers.ags.policy_plugin import OwnPolicy
from controllers.ags.realtime.feedback import Feedback
from controllers.ags.realtime.loop import RealtimeController
from controllers.ags.realtime.plugin import OwnRealtime
from controllers.ags.records import Aggregation
from controllers.local import LocalController
from controllers.protocol.messages import Request
from controllers.signals import GridReading
from scenarios.model.events import EventSchedule
from scenarios.scenario import Scenario
from scenarios.spec.policies import Realtime
from simulators.feeder import Feeder
from simulators.forecast import Forecasts
from simulators.grid import Grids, TapChanger
from simulators.mgcc_host import MgccHost
from simulators.models.communication import Links
from simulators.models.random_draws import RandomStreams
from simulators.plant import Site
from simulators.recorder import StepRecord
from testbed.world.day_exchange import DayExchange
from testbed.world.mgcc_hosts import any_has_demand

SIMULATORS = {
    name: {"python": f"simulators.{name}:{name.title()}Simulator"}
    for name in (
        "price",
        "forecast",
        "central",
        "ags",
        "mgcc",
        "local",
        "trial",
        "plant",
        "grid",
        "feeder",
        "recorder",
    )
}


@dataclass(frozen=True, kw_only=True)
class WorldParts:
    """The parts of one day's world. Sites are the microgrids, and then the members outside them."""

    scenario: Scenario
    event_schedule: EventSchedule
    feeder: Feeder
    grids: Grids
    tap: int  # at midnight
    inherits: bool  # whether earlier days may have left the units in a state that allows no plan
    policy: OwnPolicy | None
    realtime: Realtime  # `none` if the day is only planned
    realtime_plugin: Any
    hosts: Sequence[MgccHost]
    forecasts: Sequence[Forecasts]
    plants: Sequence[Site]
    components: DayExchange


def wire(
    world: mosaik.World,
    parts: WorldParts,
    on_request: Callable[[int, Request], None],
    on_record: Callable[[StepRecord], None],
) -> None:
    def start(name: str, entities: int, **data: object) -> list[Any]:
        return list(world.start(name, sim_id=name, **data).Entity.create(entities))

    def feed_back(source: Any, to: Any, **at_midnight: object) -> None:
        """A connection that delivers one step later, and these values in the day's first step."""
        world.connect(source, to, *at_midnight, time_shifted=True, initial_data=at_midnight)

    scenario = parts.scenario
    control = scenario.spec.control
    feeder = parts.feeder
    aggregation = _aggregation(parts)
    sites = len(parts.plants)
    has_realtime = parts.realtime != "none"
    has_triggers = control.replan_on.violation or control.replan_on.error_kw is not None
    watched = has_triggers or control.switches.is_plugin or has_realtime  # each step's power flow is read
    grids = parts.grids
    tap_changer = TapChanger(scenario.limits, parts.event_schedule)
    at_midnight = GridReading(exchange_kw=0, violated=False, tap=parts.tap, tap_moves=0)

    [price] = start(
        "price",
        1,
        market=scenario.planning_market,
        imbalance=scenario.imbalance,
        event_schedule=parts.event_schedule,
        activation_kw=scenario.activation.asked_kw,
        traded=control.switches.needs_imbalance_prices,
    )
    forecasts = start("forecast", sites, sites=parts.forecasts)
    with world.group():  # only these loop within a step; the rest see the outcome alone
        *links, ags = start(
            "ags",
            sites,
            aggregation=aggregation,
            policy=parts.policy,
            realtime=_realtime_in_ags(parts, aggregation),
            links=_links(parts),
            on_request=on_request,
            on_planned=parts.components.on_planned,
        )
        mgccs = start(
            "mgcc", sites - 1, microgrids=scenario.microgrids, hosts=parts.hosts, clock=scenario.clock
        )
        if has_realtime:
            *trials, trial = start(
                "trial", sites, sites=parts.plants, feeder=feeder, grids=grids, tap_changer=tap_changer
            )
        if parts.realtime == "local":
            [local] = start("local", 1, controller=_local_controller(scenario))
    plants = start(
        "plant",
        sites,
        sites=parts.plants,
        supplied=feeder.supplied,
        on_set_points=parts.components.on_set_points,
    )
    [grid] = start("grid", 1, grids=grids, tap_changer=tap_changer, tap=parts.tap, watched=watched)
    [topology] = start("feeder", 1, feeder=feeder)
    [recorder] = start("recorder", 1, on_record=on_record)

    world.connect(price, ags, "market", "activation_kw")
    if control.switches.needs_imbalance_prices:
        world.connect(price, ags, "imbalance")
    world.connect(ags, mgccs[0], "over")
    for link, mgcc, plant, site in zip(links, mgccs, plants, parts.plants, strict=False):
        world.connect(price, mgcc, "market")
        world.connect(link, mgcc, "request")
        world.connect(mgcc, link, "reply", weak=True)
        world.connect(mgcc, plant, "set_points")
        feed_back(plant, mgcc, state=site.state)
        world.connect(mgcc, recorder, "mgcc_record")
    for forecast, controller, plant in zip(forecasts, [*mgccs, ags], plants, strict=True):
        world.connect(forecast, controller, "forecast")
        if control.needs_uncertainty:
            world.connect(forecast, controller, "uncertainty")
        if controller is not ags:
            world.connect(forecast, controller, "conditions")
        feed_back(plant, forecast, measured=np.empty(0), seen=())
        world.connect(plant, grid, "at_bus")
        world.connect(plant, recorder, "reading")
    world.connect(ags, grid, "ags_record")
    world.connect(ags, recorder, "ags_record", "traffic")
    world.connect(grid, recorder, "flows", "position")
    world.connect(grid, topology, "position")
    feed_back(topology, ags, network=feeder.state(-1, parts.tap))
    if watched or scenario.limits.counts_moves:
        feed_back(grid, ags, measured=at_midnight)

    if not has_realtime:
        world.connect(ags, grid, "tap")
        world.connect(ags, plants[-1], ("orders", "set_points"))
    else:
        if parts.realtime == "local":
            corrector = local
            world.connect(ags, local, "over", "tap", "orders")
        else:
            corrector = ags
            world.connect(ags, mgccs[0], "trial")
            for site_trial, mgcc in zip(trials, mgccs, strict=True):
                world.connect(site_trial, mgcc, "meters", weak=True)
        world.connect(corrector, trial, "trial")
        world.connect(trial, corrector, "measurement", weak=True)
        for mgcc, site_trial, plant in zip(mgccs, trials, plants, strict=False):
            world.connect(mgcc, site_trial, "set_points")
            world.connect(site_trial, plant, "droop")
        world.connect(trial, plants[-1], ("orders", "set_points"))
        feed_back(grid, trial, measured=at_midnight)
        world.connect(trial, grid, "tap", "corrected")
        world.connect(trial, recorder, "uncontrolled")
        world.connect(corrector, recorder, "settled")

    switches = control.switches
    if control.phase1.method == "central" and switches.coordinated and not switches.has_nodal_prices:
        states = [site.state for site in parts.plants[:-1]]
        central = start(
            "central",
            sites,
            aggregation=aggregation,
            microgrids=scenario.microgrids,
            states=states,
            network=feeder.state(-1, parts.tap),
        )
        world.connect(price, central[-1], "market")
        for forecast, entity, controller in zip(forecasts, central, [*mgccs, ags], strict=True):
            world.connect(forecast, entity, "forecast")
            if controller is not ags:
                world.connect(forecast, entity, "conditions")
            if control.switches.uses_margins:
                world.connect(forecast, entity, "uncertainty")
            world.connect(entity, controller, "agreement" if controller is ags else "dispatch")


def _aggregation(parts: WorldParts) -> Aggregation:
    scenario = parts.scenario
    surcharge = scenario.emissions.import_surcharge
    return Aggregation(
        clock=scenario.clock,
        limits=scenario.limits,
        control=scenario.spec.control,
        microgrid_buses={microgrid.name: microgrid.bus for microgrid in scenario.microgrids},
        outside_buses=tuple(profile.bus for profile in scenario.profiles_of("")),
        outside_is_plant=scenario.outside_is_plant,
        curtails_plants=bool(scenario.spec.network.curtail_plants),
        taps=scenario.network.taps,
        tap=parts.tap,
        disturbed=parts.event_schedule.known_at_midnight or parts.inherits,
        accepts=tuple(host.accepts for host in parts.hosts),
        has_demand=any_has_demand(scenario, parts.hosts),
        import_surcharge=surcharge if surcharge.any() else None,
    )


def _realtime_in_ags(parts: WorldParts, aggregation: Aggregation) -> RealtimeController | None:
    if parts.realtime == "feedback":
        return Feedback(aggregation)
    if parts.realtime == "custom":
        return OwnRealtime(parts.realtime_plugin, aggregation)
    return None


def _local_controller(scenario: Scenario) -> LocalController:
    buses = [microgrid.bus for microgrid in scenario.microgrids]
    return LocalController(scenario.local_control, scenario.tap_relay, scenario.limits, buses)


def _links(parts: WorldParts) -> Links:
    spec = parts.scenario.spec
    clock = parts.scenario.clock
    names = [microgrid.name for microgrid in parts.scenario.microgrids]
    random = RandomStreams(spec.seed, clock)
    streams = [random.stream(clock.times[0].date(), "messages", name) for name in names]
    return Links(names, parts.event_schedule, streams, spec.control.resend_after_s)
