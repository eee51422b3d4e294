"""`network.curtail_plants` under feedback control: the plants outside the microgrids take what is left."""

from dataclasses import replace

import numpy as np

from controllers.ags.realtime.least_change import LeastChange, excess_cost
from controllers.ags.realtime.loop import MAX_ITERATIONS, STALLED, ControlLoop, ControlTurns, Expected
from controllers.ags.realtime.sensitivities import linearise, measured_excess
from controllers.network.model import NetworkModel
from controllers.protocol.messages import TIERS, Flexibility
from scenarios.model.limits import LOADING_TOLERANCE_PERCENT

_SURPRISE = 2.0  # the AGS has no plant's meter, so it may ask for this many times the most that it forecasts


def cut_plants(model: NetworkModel, loop: ControlLoop, expected: Expected) -> ControlTurns[None]:
    """The microgrids and the tap stay. It ends on the cuts that came nearest to the limits."""
    plants = np.flatnonzero(expected.plant_peak_kw)
    rows = len(expected.member_kva) - len(expected.plant_peak_kw) + plants
    excess = measured_excess(model, loop.measurement)
    held = excess <= LOADING_TOLERANCE_PERCENT
    best, best_cost = loop.in_force, excess_cost(excess - STALLED, held)
    cuts_kw = np.zeros(len(expected.plant_peak_kw))
    for _ in range(MAX_ITERATIONS):
        limits = linearise(model, loop.measurement, expected.member_kva, rows)
        ranges = [_flexibility(_SURPRISE * expected.plant_peak_kw[k], cuts_kw[k]) for k in plants]
        change = LeastChange(
            limits, ranges, np.full(2, _SURPRISE * expected.plant_peak_kw.sum()), held, expected.base_kw
        ).solve(0)
        cuts_kw[plants] = [-request.p_kw for request in change.requests]
        if cuts_kw.any() or loop.in_force.plant_cuts_kw is not None:
            yield from loop.apply(replace(loop.in_force, plant_cuts_kw=tuple(cuts_kw.tolist())))
        if not loop.measurement.reading.is_solved:
            break
        last_excess, excess = excess, measured_excess(model, loop.measurement)
        cost = excess_cost(excess - STALLED, held)
        if cost < best_cost or cost == 0:
            best, best_cost = loop.in_force, cost
        if np.abs(excess - last_excess).max() < STALLED:
            break
    if loop.in_force != best:
        yield from loop.apply(best)


def _flexibility(most_kw: float, cut_kw: float) -> Flexibility:
    """A plant can only be curtailed, which is the last tier of a fall."""
    fall_tiers_kw = np.zeros(TIERS)
    fall_tiers_kw[-1] = most_kw
    return Flexibility(
        p_kw=-cut_kw,
        q_kvar=0.0,
        rise_tiers_kw=np.zeros(TIERS),
        fall_tiers_kw=fall_tiers_kw,
        q_low_kvar=0.0,
        q_high_kvar=0.0,
        up_kw=0.0,
        down_kw=0.0,
    )
