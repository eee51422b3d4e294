"""What the AGS is told, what it keeps from plan to plan, and what it writes down."""

from dataclasses import dataclass, field

import numpy as np

from controllers.ags.admm.base import WarmStart
from controllers.ags.admm.repair import Repair
from controllers.ags.phase1 import Agreement
from controllers.ags.phase3 import Tariff
from controllers.events import Event
from controllers.network.model import NetworkModel
from controllers.protocol.messages import Report
from controllers.signals import GridPlan, GridReading, NetworkState, Uncertainty
from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.clock import Clock
from scenarios.model.base_power import USUAL_BASE_KW
from scenarios.model.limits import Limits
from scenarios.model.market import ImbalancePrices, Market
from scenarios.model.outside_members import outside_offer_kw
from scenarios.model.taps import Taps
from scenarios.spec.control import Control


@dataclass(frozen=True)
class Aggregation:
    """All that the AGS is told at the start of a day. Of a microgrid, that is its name and its bus."""

    clock: Clock
    limits: Limits
    control: Control
    microgrid_buses: dict[str, str]
    outside_buses: tuple[str, ...]
    outside_is_plant: Bools
    curtails_plants: bool  # whether the plants among them may be cut for a limit
    taps: Taps
    tap: int  # where the day before left it
    disturbed: bool  # whether events or earlier days make the day-ahead plan's limits soft
    accepts: tuple[tuple[str, ...], ...] = ()  # the optional requests that each MGCC has announced
    has_demand: bool = False  # whether any of them serves a need, such as comfort or charging
    import_surcharge: Floats | None = None  # in each step: the part of the buy price that is for CO2

    @property
    def first_taps(self) -> Ints:
        """The tap's schedule before the day is planned."""
        taps = np.full(self.clock.steps, self.taps.initial)
        taps[0] = self.tap
        return taps

    def network_model(self, network: NetworkState) -> NetworkModel:
        buses = [*self.microgrid_buses.values(), *self.outside_buses]
        return NetworkModel(network.circuit, self.limits, buses, network.stuck_tap)

    def accepting(self, request: type) -> list[bool]:
        """Which MGCCs may be sent this optional request."""
        return [request.__name__ in announced for announced in self.accepts]

    def outside_offer_kw(self, outside_kva: Complexes | Floats) -> Floats:
        return outside_offer_kw(outside_kva.real, self.outside_is_plant)


@dataclass(frozen=True)
class AgsInputs:
    """All that the AGS is told in a step. Each policy is sent only what it uses."""

    market: Market
    network: NetworkState
    forecast: Complexes  # of the members outside the microgrids
    activation_kw: float = 0.0  # the reserve activation of this step; up if positive
    uncertainty: Uncertainty | None = None  # of that forecast
    imbalance: ImbalancePrices | None = None  # as forecast
    measured: GridReading | None = None  # in the step before
    agreement: Agreement | None = None  # from the central solve, which then replaces the negotiation


@dataclass(frozen=True)
class PlanState:
    """What one plan hands on to the next. Every part spans the whole day."""

    base_kw: float
    tariff: Tariff
    commitment: GridPlan
    committed_kw: Floats  # the commitment's export
    committed_reserve_kw: Floats  # up and down: as much of the commitment's as was sold
    cut_kw: Floats  # what each microgrid's commitment was cut by, for the network's sake
    plan: GridPlan  # in force
    reports: Report  # that this plan rests on
    prices: Floats  # of the last negotiation
    warm_start: WarmStart | None  # likewise, unless a central solve took its place
    last_repair: Repair  # of the minimum reserves, in Phase 3
    exposed: Bools  # the steps in which this plan lacks some of its margins
    stale: Bools  # the steps in which it was made for another network or market


@dataclass
class AgsRecord:
    """What the AGS decided in one step."""

    plans: dict[str, GridPlan] = field(default_factory=dict)  # by stage
    events: list[Event] = field(default_factory=list)
    absent: list[int] = field(default_factory=list)  # the microgrids that the plan was made without
    agreement: Agreement | None = None  # whose prices the plan is paid at, if it negotiated
    # Of a re-plan that did not negotiate: what the AGS ordered each microgrid to add to its own schedule.
    ordered_kw: Floats | None = None
    # Of the day-ahead plan: the up and down reserve that is sold, by member, direction and step.
    committed_reserve_kw: Floats | None = None
    base_kw: float = USUAL_BASE_KW  # of the day-ahead plan: the base of the day's tolerances
    pace: Floats | None = None  # at which the plan may count on meeting demand after its end
    passes: int = 0
    phase3_rounds: int = 0
    seconds: dict[str, float] = field(default_factory=dict)
    exposed: Bools | None = None  # the steps of the day in which the plan in force lacks some of its margins
