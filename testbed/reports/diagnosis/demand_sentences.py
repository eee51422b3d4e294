"""What chargers and heat pumps did to a violation, in words."""

from collections.abc import Sequence

from testbed.reports.diagnosis.demand import LEAST_CARS, LEAST_K, LEAST_KWH, Demand
from testbed.reports.diagnosis.deviations import Deviation
from testbed.reports.diagnosis.findings import Fixed
from testbed.reports.words import kilowatts, listing

_MOST_NAMED = 2


def demand_clause(deviation: Deviation) -> str:
    demand = deviation.demand
    assert demand is not None
    sign = 1 if deviation.kw < 0 else -1  # 1 if they drew more
    drew = f"drew {kilowatts(abs(deviation.kw))} {'more' if sign > 0 else 'less'} than planned"
    if len(demand.units) > 1:
        drew = f"together {drew}"
    if deviation.reason == "immediate":
        subject = _subject(demand.units, "chargers")
        return f"{subject}, under immediate charging, {drew}, {_cars(demand, sign)}"
    if deviation.reason == "cars":
        purpose = " for cars that could not wait" if sign > 0 else ""
        return f"{_subject(demand.units, 'chargers')} {drew}{purpose}, {_cars(demand, sign)}"
    subject = _subject(demand.units, "heat pumps")
    way = "colder" if sign > 0 else "warmer"
    if deviation.reason == "building":
        earlier = "to make up for less heating" if sign > 0 else "after more heating"
        return f"{subject} {drew}, {earlier} earlier"
    if -sign * demand.outdoor_k < LEAST_K:
        return f"{subject} {drew}, after {way} weather than forecast"
    return f"{subject} {drew}, in weather {abs(demand.outdoor_k):.1f} K {way} than forecast"


def fixed_clause(fixed: Sequence[Fixed]) -> str:
    """On the demand in a plan that it could not move."""
    parts = []
    for each in fixed:
        if each.kind == "charger":
            taker = f"immediate charging at {_subject(each.units, 'chargers')}"
        else:
            taker = f"thermostat control of {_subject(each.units, 'heat pumps')}"
        parts.append(f"the {kilowatts(each.kw)} of {taker}")
    return f"it could not move {' or '.join(parts)}"


def _subject(units: Sequence[tuple[str, str]], plural: str) -> str:
    if len(units) <= _MOST_NAMED:
        return listing([f"{microgrid}'s {unit}" for microgrid, unit in units])
    owners = list(dict.fromkeys(microgrid for microgrid, _ in units))
    where = listing(owners) if len(owners) <= _MOST_NAMED else f"{len(owners)} microgrids"
    return f"{len(units)} {plural} in {where}"


def _cars(demand: Demand, sign: int) -> str:
    """The first difference from the forecast that points the same way as the power."""
    if sign * (demand.cars - demand.planned_cars) >= LEAST_CARS:
        cars, planned = (f"{round(count, 1):g}" for count in (demand.cars, demand.planned_cars))
        return f"with {cars} {'car' if cars == '1' else 'cars'} connected where the forecast had {planned}"
    if sign * (demand.due_kwh - demand.planned_due_kwh) >= LEAST_KWH:
        due, planned = kilowatts(demand.due_kwh, "kWh"), kilowatts(demand.planned_due_kwh, "kWh")
        return f"with {due} still to charge where the plan had {planned}"
    return "with other sessions than the plan had"
