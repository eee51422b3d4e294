"""Any small valid scenario gives a plan within every limit, or says which limit cannot hold."""

import copy
import re
import warnings

import numpy as np
import pandapower as pp
import pytest
from hypothesis import event, given
from hypothesis import strategies as st

import testbed
from scenarios.clock import Clock
from tests.cases import column, seeded, tiny, two_buses

KW = 0.05  # what the solvers may be off by
DAYS = "2024-06-12", "2024-03-31", "2024-10-27"


def draw_case(random):
    """A radial feeder and its members. Zeros and equal bounds are common, since solvers trip there."""

    def size(most):
        return float(random.choice([0, most, *random.uniform(0, most, 4).round(1)]))

    def shape(most):
        return (
            size(most) * random.choice([np.ones(steps), random.random(steps), np.hanning(steps)])
        ).tolist()

    def generator(name):
        high = size(300)
        cost = {"a": size(10) / 1e4, "b": size(20) / 100, "c": size(1)}
        return {
            "name": name,
            "p_min_kw": min(size(30), high),
            "p_max_kw": high,
            "s_max_kva": high + size(50),
            "cost": cost,
        }

    def battery(name):
        low, start, high = sorted(size(100) for _ in range(3))
        return {
            "name": name, "p_max_kw": size(80), "q_max_kvar": size(50), "capacity_kwh": 1 + size(200),
            "soc_min_percent": low, "soc_initial_percent": start, "soc_max_percent": high,
            "ramp_cost": size(10) / 1e4,
        }  # fmt: skip

    def plant(name):
        return {"name": name, "rated_kw": 200, "q_max_kvar": size(80), "forecast_kw": shape(200)}

    day, net = str(random.choice(DAYS)), two_buses(random.uniform(150, 1500), random.uniform(0.1, 8))
    steps = Clock.for_days(np.datetime64(day).item(), "Europe/Rome").steps
    for k in range(random.integers(3)):
        ends = random.choice(net.bus.index), pp.create_bus(net, 10, name=f"b{k}")
        pp.create_line_from_parameters(
            net, *ends, 1, *random.uniform(0.1, 8, 2), size(200), random.uniform(0.01, 0.08)
        )
    microgrids = []
    for k in range(random.integers(1, 4)):
        kinds = {"generators": generator, "batteries": battery, "renewables": plant}
        site = {
            kind: [make(f"{kind}{n}") for n in range(random.choice([0, 1, 1, 2]))]
            for kind, make in kinds.items()
        }
        site |= {"name": f"M{k}", "bus": str(random.choice(net.bus.name))}
        site["load"] = {"forecast_kw": shape(150), "power_factor": random.uniform(0.7, 1)}
        microgrids.append(site | {"output_limits_kw": [-200, size(300)]} if random.random() < 0.2 else site)
    sell = np.array(shape(30)) / 100 - random.choice([0, 0.05])
    market = {"sell_price": sell.tolist(), "buy_price": (sell + size(10) / 100).tolist()}
    for way in "up", "down":
        market |= {
            f"reserve_{way}_price": size(20) / 1e3,
            f"min_reserve_{way}_kw": size(40) * random.integers(2),
        }
    band = random.choice([0.01, 0.03, 0.1])
    network = {"source": net, "voltage_limits_pu": [1 - band, 1 + band]}
    network |= {"oltc": {"step_percent": 1.25, "max_percent": 5}} if random.integers(2) else {}
    return {"time.start": day, "network": network, "market": market, "microgrids": microgrids}


@pytest.mark.slow
@seeded(8)
@given(seed=st.integers(0, 10**6))
def test_a_plan_holds_every_limit_or_names_the_one_that_cannot_hold(tmp_path_factory, seed):
    case = draw_case(np.random.default_rng(seed))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results = testbed.plan(tiny(tmp_path_factory.getbasetemp()), overrides=case)
    except testbed.InfeasibleError as error:
        event("infeasible")
        assert re.search(r"reserve|line|bus|output_limits_kw", str(error)) and re.search(
            r"step \d+", str(error)
        )
        return
    event("planned")
    check_units(case, results)
    check_network(case, results)


def check_units(case, results):
    up = down = 0
    for site in case["microgrids"]:

        def of(unit, name="p_kw", site=site):
            return column(results.units, name, stage="phase3", microgrid=site["name"], unit=unit["name"])

        total = -np.array(site["load"]["forecast_kw"])
        for unit in site["generators"]:
            total = total + (p := of(unit))
            assert unit["p_min_kw"] - KW <= p.min() and p.max() <= unit["p_max_kw"] + KW
            assert np.hypot(p, of(unit, "q_kvar")).max() <= unit["s_max_kva"] + KW
            up, down = up + unit["p_max_kw"] - p, down + p - unit["p_min_kw"]
        for unit in site["batteries"]:
            total, per_percent = total + (p := of(unit)), unit["capacity_kwh"] / 100
            change_kwh = -np.cumsum(p) / 4
            low, high = (
                (unit[f"soc_{end}_percent"] - unit["soc_initial_percent"]) * per_percent
                for end in ("min", "max")
            )
            assert (
                low - KW <= change_kwh.min() and change_kwh.max() <= high + KW and abs(change_kwh[-1]) <= KW
            )
            assert (
                abs(p).max() <= unit["p_max_kw"] + KW
                and abs(of(unit, "q_kvar")).max() <= unit["q_max_kvar"] + KW
            )
            up, down = up + unit["p_max_kw"] - p, down + unit["p_max_kw"] + p
        for unit in site["renewables"]:
            total, down = total + (p := of(unit)), down + p
            assert p.min() >= -KW and (p <= np.array(unit["forecast_kw"]) + KW).all()
            assert abs(of(unit, "q_kvar")).max() <= unit["q_max_kvar"] + KW
        assert column(results.injections, "p_kw", stage="phase3", name=site["name"]) == pytest.approx(
            total, abs=KW
        )
        low, high = site.get("output_limits_kw", [-np.inf, np.inf])
        assert low - KW <= total.min() and total.max() <= high + KW
    for way, headroom in ("up", up), ("down", down):
        reserve = column(results.grid, f"reserve_{way}_kw", stage="phase3")
        assert (
            reserve.min() >= case["market"][f"min_reserve_{way}_kw"] - KW and (reserve <= headroom + KW).all()
        )


def check_network(case, results):
    """The plan's own worst steps, worked out again by pandapower on the network as it was drawn."""
    net, (low, high) = copy.deepcopy(case["network"]["source"]), case["network"]["voltage_limits_pu"]
    grid = results.grid.query("stage == 'phase3'").set_index("time")
    assert grid.v_min_pu.min() >= low - 1e-4 and grid.v_max_pu.max() <= high + 1e-4
    assert grid.max_loading_percent.max() <= 100.1 and grid.tap.abs().max() <= 4 * ("oltc" in case["network"])
    for time in {grid.v_min_pu.idxmin(), grid.v_max_pu.idxmax(), grid.max_loading_percent.idxmax()}:
        rows = results.injections[(results.injections.stage == "phase3") & (results.injections.time == time)]
        net.sgen, net.ext_grid["vm_pu"] = net.sgen.iloc[:0], 1 + 0.0125 * grid.tap[time]
        pp.create_sgens(
            net,
            [list(net.bus.name).index(bus) for bus in rows.bus],
            rows.p_kw.values / 1e3,
            rows.q_kvar.values / 1e3,
        )
        pp.runpp(net, numba=False)
        assert (
            net.res_bus.vm_pu.between(low - 1e-4, high + 1e-4).all()
            and net.res_line.loading_percent.max() <= 100.1
        )
