"""How far Phase 1 is from the central solve. This is bookkeeping after the run, and no part of the AGS."""

from collections.abc import Sequence

import numpy as np

from controllers.ags.coupling import Coupling
from controllers.errors import InfeasibleError, SolverError
from controllers.mgcc.model import PlanningInputs
from controllers.signals import Schedule
from scenarios.arrays import Floats
from scenarios.clock import Clock
from scenarios.model.market import Market
from scenarios.model.reserve import outside_offer_kw
from testbed.accounting.day import Day
from testbed.accounting.settlement import planning_cost_eur
from testbed.accounting.unit_series import UnitSeries


def cost_eur(sites: Sequence[UnitSeries], others_kw: Floats, market: Market) -> float:
    """Phase 1's objective, given the other members' output and reserves."""
    total_kw = others_kw + sum(np.vstack(site.position_kw) for site in sites)
    return planning_cost_eur(sites, total_kw[0], total_kw[1:], market)


def central_costs_eur(
    coupling: Coupling,
    situations: Sequence[PlanningInputs],
    others_kw: Floats,
    market: Market,
    clock: Clock,
    seconds: float,
) -> tuple[float, float]:
    """Of the best central plan that was found, and the least that any plan can cost."""
    from controllers.central import solve_centrally  # cvxpy is slow to import

    agreement, dispatches = solve_centrally(coupling, situations, clock, seconds)
    sites = [
        UnitSeries.planned(s.microgrid, Schedule(s.state, s.forecast_kw, d.p_kw, 0 * d.p_kw, d.on), s.steps)
        for s, d in zip(situations, dispatches, strict=True)
    ]
    return (eur := cost_eur(sites, others_kw, market)), eur - agreement.open_eur


def day_gap(day: Day, plan_eur: float) -> dict[str, float]:
    """Nothing where the negotiation was exact, or where the microgrids' problems are not all known."""
    scenario, ags = day.scenario, day.records[0].ags
    agreement, seconds = ags.agreement, scenario.spec.control.phase1.time_limit_s
    assert agreement is not None
    unknown = ags.absent or any(m.address or m.mgcc for m in scenario.spec.microgrids)
    if not agreement.has_choices or unknown or not scenario.spec.control.phase1.gap:
        return {}
    if agreement.coupling is None:  # it is the central solve
        return {"central_cost_eur": plan_eur, "lower_bound_eur": plan_eur - agreement.open_eur}
    stage = day.stages["phase1"]
    situations = [
        PlanningInputs(u.microgrid.without(u.trajectory.start.tripped), u.trajectory.start, u.available_kw)
        for u in stage.units
    ]
    is_plant = np.array([profile.is_plant for profile in scenario.profiles_of("")], dtype=bool)
    others_kw = outside_offer_kw(stage.member_kva[len(situations) :].real, is_plant)
    try:
        costs = central_costs_eur(
            agreement.coupling, situations, others_kw, scenario.market, scenario.clock, seconds
        )
    except (InfeasibleError, SolverError):
        return {}
    return dict(zip(("central_cost_eur", "lower_bound_eur"), costs, strict=True))
