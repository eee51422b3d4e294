"""How far Phase 1 is from the central solve. This is bookkeeping after the run, and no part of the AGS."""

from collections.abc import Sequence

import numpy as np

from controllers.ags.coupling import Coupling
from controllers.errors import InfeasibleError, SolverError
from controllers.mgcc.model import PlanningInputs
from controllers.mgcc.prospect import paced
from scenarios.arrays import Floats
from scenarios.clock import Clock
from scenarios.model.market import Market
from scenarios.model.outside_members import outside_offer_kw
from testbed.accounting.day import Day
from testbed.accounting.settlement import planning_cost_eur
from testbed.accounting.unit_series import UnitSeries


def cost_eur(sites: Sequence[UnitSeries], others_kw: Floats, market: Market) -> float:
    """Phase 1's objective, given the other members' output and reserves."""
    total_kw = others_kw + sum(np.vstack(site.position_kw) for site in sites)
    return planning_cost_eur(sites, total_kw[0], total_kw[1:], market)


def central_costs_eur(
    coupling: Coupling,
    microgrids: Sequence[PlanningInputs],
    *,
    others_kw: Floats,
    market: Market,
    clock: Clock,
    seconds: float,
) -> tuple[float, float]:
    """The cost of the best central plan that was found, and the least that any plan can cost."""
    from controllers.central import solve_centrally  # cvxpy is slow to import

    agreement, dispatches = solve_centrally(coupling, microgrids, clock, seconds)
    sites = [
        UnitSeries.planned(inputs.microgrid, inputs.schedule(dispatch), inputs.steps)
        for inputs, dispatch in zip(microgrids, dispatches, strict=True)
    ]
    central_eur = cost_eur(sites, others_kw, market)
    return central_eur, central_eur - agreement.open_eur


def day_gap(day: Day, plan_eur: float) -> dict[str, float]:
    """Empty where the negotiation was exact, or where the microgrids' problems are not all known.

    Also under nodal pricing: the central solve knows no network, so it solves another problem.
    """
    scenario = day.scenario
    settings = scenario.spec.control.phase1
    record = day.records[0].ags
    agreement = day.agreement
    unknown = record.absent or any(each.address or each.mgcc for each in scenario.spec.microgrids)
    if not agreement.has_binary_decisions or agreement.nodal is not None or unknown or not settings.gap:
        return {}
    if agreement.coupling is None:  # it is the central solve
        return {"central_cost_eur": plan_eur, "lower_bound_eur": plan_eur - agreement.open_eur}
    stage = day.stages["phase1"]
    microgrids = [
        PlanningInputs(
            microgrid=units.microgrid.without(units.trajectory.start.tripped),
            state=units.trajectory.start,
            forecast_kw=units.available_kw,
        )
        for units in stage.units
    ]
    microgrids = [paced(inputs, inputs.forecast_kw, record.pace) for inputs in microgrids]
    try:
        central_eur, bound_eur = central_costs_eur(
            agreement.coupling,
            microgrids,
            others_kw=outside_offer_kw(stage.member_kva[len(microgrids) :].real, scenario.outside_is_plant),
            market=scenario.planning_market,
            clock=scenario.clock,
            seconds=settings.time_limit_s,
        )
    except (InfeasibleError, SolverError):
        return {}
    return {"central_cost_eur": central_eur, "lower_bound_eur": bound_eur}
