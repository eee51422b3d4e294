"""Chargers and heat pumps for the tests, and Phase 1 with them as one problem that is stated apart."""

import cvxpy as cp
import numpy as np
from scipy.linalg import expm

from tests.cases import microgrid, tiny

# Its time constant is 20 h, and 4 kW hold it at 21 °C.
HOUSE = {
    "name": "house", "p_max_kw": 8, "cop": 2.5, "capacity_kwh_per_k": 10, "loss_kw_per_k": 0.5,
    "outdoor_c": 1, "comfort_c": [20, 22], "initial_c": 21,
}  # fmt: skip
RARELY = {"replan_every_min": 720}


def session(arrival, departure, energy_kwh, day="2024-06-12"):
    return {"arrival": f"{day} {arrival}", "departure": f"{day} {departure}", "energy_kwh": energy_kwh}


def daily(arrival, departure, energy_kwh):
    return {"arrival": arrival, "departure": departure, "energy_kwh": energy_kwh}


def charger(*sessions, foreseen=True, **keys):
    forecast = list(sessions) if foreseen else []
    return {"name": "cars", "p_max_kw": 8, "sessions": list(sessions), "forecast_sessions": forecast} | keys


def one_site(folder, prices=0.1, net=None, market=None, site=None, **keys):
    """A microgrid that buys and sells at one price."""
    market = {"buy_price": prices, "sell_price": prices, **(market or {})}
    return tiny(folder, net, market, microgrids=[microgrid(**site)], **keys)


def central_cost_eur(market, load_kw, cars, houses, hours):
    """One day from the rules in the manual, with powers as the variables and reserves as functions of them.

    A car is its rating, its arrival and departure in hours from midnight, and its kWh. Reserve lasts `hours`.
    """
    buy, sell, up_price, down_price, least_up = (np.broadcast_to(each, 96) for each in market)
    clock_h = np.arange(97) / 4
    drawn, up, down, cost, rules = load_kw, 0, 0, 0, []
    for rating, arrival, departure, energy in cars:
        limit = 4 * rating * np.diff(np.clip(clock_h, arrival, departure))
        p = cp.Variable(96, bounds=[0, limit])
        due = energy - cp.cumsum(p) / 4
        reach = rating * (departure - np.clip(clock_h[1:], arrival, departure))
        tomorrow = cp.Variable(96, bounds=[0, rating * np.diff(np.clip(clock_h, 0, max(departure - 24, 0)))])
        rules += [due[-1] == cp.sum(tomorrow)]
        cost += buy @ tomorrow
        stays = np.diag(1.0 * ((limit > 0) & (clock_h[:-1] + hours <= departure)))
        up += stays @ cp.minimum(p, (reach - due) / hours)
        down += stays @ cp.minimum(limit - p, due / hours)
        drawn = drawn + p
    for house in houses:
        capacity, loss, cop = house["capacity_kwh_per_k"], house["loss_kw_per_k"], house["cop"]
        low, high = house["comfort_c"]
        kept, per_kw_of_heat = expm(np.array([[-loss, 1], [0, 0]]) / capacity / 4)[0]
        p, indoor = cp.Variable(96, bounds=[0, house["p_max_kw"]]), cp.Variable(97)
        heat = cp.multiply(cop, p) + loss * np.asarray(house["outdoor_c"])
        rules += [indoor[1:] == kept * indoor[:-1] + per_kw_of_heat * heat, indoor[0] == house["initial_c"]]
        rules += [indoor[1:] >= low, indoor[1:] <= high, indoor[-1] == (low + high) / 2]
        kw_per_k = 1 / (per_kw_of_heat * np.asarray(cop)) / 4 / hours
        up += cp.minimum(p, cp.multiply(kw_per_k, indoor[1:] - low))
        down += cp.minimum(house["p_max_kw"] - p, cp.multiply(kw_per_k, high - indoor[1:]))
        cost -= ((low + high) / 2 - house["initial_c"]) * capacity / np.mean(cop) * buy.mean()
        drawn = drawn + p
    cost += ((buy - sell) @ cp.pos(drawn) + sell @ drawn - up_price @ up - down_price @ down) / 4
    return cp.Problem(cp.Minimize(cost), [*rules, up >= least_up]).solve(solver=cp.CLARABEL)
