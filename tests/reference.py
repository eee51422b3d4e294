"""Answers from outside the controllers: pandapower, a central solve stated afresh, and Ipopt."""

import copy
import functools
from dataclasses import replace

import casadi
import cvxpy as cp
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from scenarios.model.taps import Taps
from scenarios.networks.admittance import build_circuit
from tests.cases import column


def at_tap(scenario, tap):
    """The scenario's network with its tap changer at this position, and without its own members."""
    net = copy.deepcopy(scenario.network.net)
    for table in "load", "sgen", "storage", "asymmetric_load":
        net[table]["in_service"] = False
    oltc = scenario.spec.network.oltc
    if oltc and oltc.transformer:
        for table in "trafo", "trafo3w":
            planned = scenario.network.labels(table).isin(scenario.network.taps.transformers)
            net[table].loc[planned, "tap_pos"] = tap
    elif oltc:
        net.ext_grid["vm_pu"] *= 1 + tap * oltc.step_percent / 100
    return net


class PowerFlows:
    """pandapower's solves with the members as loads. None is recycled, but those at one tap share a net."""

    def __init__(self, scenario, buses):
        self.scenario, self.buses, self.nets = scenario, buses, {}

    def solve(self, member_kva, tap):
        if tap not in self.nets:
            net = at_tap(self.scenario, tap)
            self.nets[tap] = (
                net,
                pp.create_loads(net, [self.scenario.network.buses[b] for b in self.buses], 0),
            )
        net, members = self.nets[tap]
        net.load.loc[members, "p_mw"] = -member_kva.real / 1e3
        net.load.loc[members, "q_mvar"] = -member_kva.imag / 1e3
        pp.runpp(net, numba=False)
        return net


def power_flow(scenario, buses, member_kva, tap):
    """A fresh pandapower solve, on a net of its own."""
    return PowerFlows(scenario, buses).solve(member_kva, tap)


def branch_results(net, name):
    tables = [net[f"res_{table}"] for table in ("line", "trafo", "trafo3w", "impedance")]
    return pd.concat([table[name] for table in tables if name in table and len(table)]).fillna(0).to_numpy()


def stage_at(results, stage, step):
    """The buses and powers of the members in one step, and its row of the grid table."""
    row = results.grid[results.grid.stage == stage].iloc[step]
    members = results.injections[(results.injections.stage == stage) & (results.injections.time == row.time)]
    return list(members.bus), (members.p_kw + 1j * members.q_kvar).to_numpy(), row


def assert_plan_holds(scenario, results):
    """The day-ahead plan keeps every limit, and pandapower finds the figures reported for it."""
    grid, units = results.grid[results.grid.stage == "phase3"], results.units[results.units.stage == "phase3"]
    assert np.all(
        scenario.market.min_reserve_kw - 0.1 <= grid[["reserve_up_kw", "reserve_down_kw"]].to_numpy().T
    )
    for microgrid in scenario.spec.microgrids:
        for battery in microgrid.batteries:
            p_kw = column(units, "p_kw", microgrid=microgrid.name, unit=battery.name)
            soc = battery.soc_initial_percent - 25 * np.cumsum(p_kw) / battery.capacity_kwh
            assert soc[-1] == pytest.approx(battery.soc_initial_percent, abs=0.01)
            assert battery.soc_min_percent - 0.01 <= soc.min() <= soc.max() <= battery.soc_max_percent + 0.01
    worst = {grid.max_loading_percent.argmax(), grid.v_min_pu.argmin(), grid.v_max_pu.argmax()}
    flows = PowerFlows(scenario, stage_at(results, "phase3", 0)[0])
    for step in worst | set(range(0, len(grid), 12)):
        buses, member_kva, row = stage_at(results, "phase3", step)
        assert buses == flows.buses
        net = flows.solve(member_kva, row.tap)
        loading = branch_results(net, "loading_percent").max()
        assert row.p_kw == pytest.approx(-1e3 * net.res_ext_grid.p_mw.sum(), abs=0.01)
        assert row.max_loading_percent == pytest.approx(loading, abs=0.01)
        assert loading <= 100.1
        assert net.res_bus.vm_pu.min() >= scenario.spec.network.voltage_limits_pu[0] - 1e-4
        assert net.res_bus.vm_pu.max() <= scenario.spec.network.voltage_limits_pu[1] + 1e-4


def central_cost_eur(scenario):
    """Phase 1 with the reserves as concave functions of the set-points, where the MGCCs use variables."""
    market, steps = scenario.market, scenario.clock.steps
    fixed = [(p.kva_per_level.real * p.forecast, p.kind) for p in scenario.profiles]
    export = sum((kw for kw, _ in fixed), np.zeros(steps))
    up, down = cp.Constant(np.zeros(steps)), cp.Constant(np.zeros(steps))
    down += sum(kw for kw, kind in fixed if kind != "load")
    cost, rules = 0, []
    for microgrid in scenario.spec.microgrids:
        assert microgrid.output_limits_kw is None
        for g in microgrid.generators:
            kwh = cp.Variable(steps, bounds=[g.p_min_kw / 4, g.p_max_kw / 4])
            cost += cp.sum(g.cost.a * kwh**2 + g.cost.b * kwh + g.cost.c)
            low, high, ramp = g.p_min_kw, g.p_max_kw, 15 * (g.ramp_kw_per_min or 0)
            if ramp:
                low = cp.maximum(low, cp.hstack([0, 4 * kwh[:-1] - ramp]))
                high = cp.minimum(high, cp.hstack([high, 4 * kwh[:-1] + ramp]))
                rules += [4 * cp.abs(cp.diff(kwh)) <= ramp]
            export, up, down = export + 4 * kwh, up + high - 4 * kwh, down + 4 * kwh - low
        for b in microgrid.batteries:
            stored = cp.Variable(steps + 1, bounds=[b.min_kwh, b.max_kwh])
            kept = stored[:-1] * (1 - b.self_discharge_percent_per_day / 100) ** (1 / 96)
            p = 4 * (kept - stored[1:])
            if b.charge_efficiency * b.discharge_efficiency < 1:  # exact as long as energy is worth something
                out, into = (cp.Variable(steps, nonneg=True) for _ in range(2))
                rules += [p == out / b.discharge_efficiency - into * b.charge_efficiency]
                p = out - into
            rules += [stored[0] == b.initial_kwh, stored[-1] == b.initial_kwh, cp.abs(p) <= b.p_max_kw]
            cost += b.ramp_cost * cp.sum_squares(cp.diff(p) / 4) + b.wear_cost * cp.norm1(p) / 4
            export, hours = export + p, scenario.spec.market.reserve_duration_min / 60
            up = up + cp.minimum(
                b.p_max_kw - p, ((kept - b.min_kwh) * b.discharge_efficiency - p / 4) / hours
            )
            down = down + cp.minimum(
                b.p_max_kw + p, ((b.max_kwh - kept) / b.charge_efficiency + p / 4) / hours
            )
        for shiftable in microgrid.shiftable_loads:
            first, until = (4 * int(time[:2]) for time in shiftable.window)
            taken = cp.Variable(until - first, bounds=[0, shiftable.p_max_kw])
            rules += [cp.sum(taken) / 4 == shiftable.energy_kwh]
            export = export - cp.hstack([np.zeros(first), taken, np.zeros(steps - until)])
        if shedding := microgrid.load and microgrid.load.shed:
            most_kw = scenario.profiles_of(microgrid.name)[-1].forecast * shedding.max_percent / 100
            shed = cp.Variable(steps, bounds=[0, most_kw])
            export, cost = export + shed, cost + shedding.price * cp.sum(shed) / 4
    cost += ((market.buy_price - market.sell_price) @ cp.neg(export) - market.sell_price @ export) / 4
    cost -= (market.reserve_price[0] @ up + market.reserve_price[1] @ down) / 4
    rules += [up >= market.min_reserve_kw[0], down >= market.min_reserve_kw[1]]
    return cp.Problem(cp.Minimize(cost), rules).solve(solver=cp.CLARABEL)


class _AtOneTap:
    """Phase 2 over all node voltages, dp and dq, on the admittances that pandapower has at this tap."""

    def __init__(self, scenario, buses, tap):
        self.circuit = circuit = build_circuit(
            replace(scenario.network, net=at_tap(scenario, tap), taps=Taps())
        )
        nodes, count = circuit.node_admittance.shape[0], len(scenario.microgrids)
        e, f, move = casadi.SX.sym("e", nodes), casadi.SX.sym("f", nodes), casadi.SX.sym("move", 2 * count)
        given = casadi.SX.sym("given", len(buses), 2)

        def times_voltage(matrix):
            g, b = (casadi.sparsify(casadi.DM(part(matrix.toarray()))) for part in (np.real, np.imag))
            return g @ e - b @ f, g @ f + b @ e

        at = np.eye(nodes)[:, [circuit.node_of_bus[bus] for bus in buses]]
        p, q = (at @ given[:, k] + at[:, :count] @ move[k * count : (k + 1) * count] for k in (0, 1))
        (re, im), free = (
            times_voltage(circuit.node_admittance),
            [n for n in range(nodes) if n != circuit.slack_node],
        )
        balance = casadi.vertcat((e * re + f * im - p)[free], (f * re - e * im - q)[free]) / 100
        (re, im), ends = times_voltage(circuit.end_admittance), circuit.end_node.tolist()
        into, half = e[ends] * re + f[ends] * im, len(ends) // 2
        voltages, loading = (
            (e**2 + f**2)[sorted(set(circuit.node_of_bus.values()))],
            (re**2 + im**2) / circuit.end_rating**2,
        )
        objective = casadi.sumsqr(into[:half] + into[half:]) + 1e6 * casadi.sumsqr(move[:count])
        scale = casadi.SX.sym("scale")
        problem = {
            "x": casadi.vertcat(e, f, move),
            "p": casadi.vertcat(casadi.vec(given), scale),
            "f": objective / scale,
            "g": casadi.vertcat(balance, voltages, loading, casadi.sum1(move[:count])),
        }
        options = {"print_level": 0, "sb": "yes", "max_iter": 150, "bound_relax_factor": 0, "tol": 1e-7}
        self.solver = casadi.nlpsol("opf", "ipopt", problem, {"ipopt": options, "print_time": False})
        sizes = [balance.numel(), voltages.numel(), loading.numel()]
        low_pu, high_pu = scenario.spec.network.voltage_limits_pu
        self.low_g = np.repeat([0, low_pu**2, -np.inf], sizes)
        self.high_g = np.repeat([0, high_pu**2, 1], sizes)
        y = circuit.node_admittance.toarray()
        self.flat = np.ones(nodes, dtype=complex)
        self.flat[free] = np.linalg.solve(y[np.ix_(free, free)], -y[free, circuit.slack_node])


class Ipopt:
    """Phase 2 at every tap. pandapower prices both its answer and the plan."""

    def __init__(self, scenario, results):
        self.scenario, self.results = scenario, results
        self.buses = stage_at(results, "phase1", 0)[0]
        self.problem = functools.cache(functools.partial(_AtOneTap, scenario, self.buses))
        self.taps = scenario.network.taps
        self.flows = PowerFlows(scenario, self.buses)

    def objective(self, step, member_kva, tap):
        net = self.flows.solve(member_kva, tap)
        dp_kw = (member_kva - stage_at(self.results, "phase1", step)[1]).real
        return np.sum((1e3 * branch_results(net, "pl_mw")) ** 2) + 1e6 * dp_kw @ dp_kw + self.tap_term(tap)

    def tap_term(self, tap):
        return self.scenario.spec.control.phase2.tap_weight * (tap - self.taps.neutral) ** 2

    def room(self, time):
        """Down reserve, up reserve and reactive capability of each microgrid after Phase 1."""
        units = self.results.units[(self.results.units.stage == "phase1") & (self.results.units.time == time)]
        for microgrid in self.scenario.spec.microgrids:
            own = units[units.microgrid == microgrid.name].set_index("unit")
            room = [(own.p_kw[r.name], 0, r.q_max_kvar) for r in microgrid.renewables]
            for g in microgrid.generators:
                p = own.p_kw[g.name]
                room.append((p - g.p_min_kw, g.p_max_kw - p, np.sqrt(g.s_max_kva**2 - p**2)))
            for b in microgrid.batteries:
                p, kwh = own.p_kw[b.name], own.soc_percent[b.name] * b.capacity_kwh / 100
                most_in, most_out = (
                    min(b.p_max_kw, 4 * (b.max_kwh - kwh)),
                    min(b.p_max_kw, 4 * (kwh - b.min_kwh)),
                )
                room.append((most_in + p, most_out - p, b.q_max_kvar))
            yield np.maximum(np.sum(room, axis=0), 0)

    def compare(self, step):
        """The plan's objective, and the best that Ipopt finds over all taps."""
        _, planned_kva, row = stage_at(self.results, "phase2", step)
        planned = self.objective(step, planned_kva, row.tap)
        _, start_kva, start = stage_at(self.results, "phase1", step)
        down, up, q = np.transpose(list(self.room(row.time)))
        spare = np.maximum(
            [start.reserve_up_kw, start.reserve_down_kw] - self.scenario.market.min_reserve_kw[:, step], 0
        )
        (low_pu, high_pu), found = self.scenario.spec.network.voltage_limits_pu, []
        for tap in self.taps.positions:
            if self.tap_term(tap) > planned:
                continue  # cannot be better
            problem = self.problem(tap)
            circuit, slack_pu, nodes = problem.circuit, problem.circuit.slack_pu, len(problem.flat)
            if not low_pu - 1e-9 <= slack_pu <= high_pu + 1e-9:
                continue  # cannot hold
            low, high = np.r_[np.full(2 * nodes, -2.0), -down, -q], np.r_[np.full(2 * nodes, 2.0), up, q]
            for bound in low, high:
                bound[[circuit.slack_node, nodes + circuit.slack_node]] = slack_pu, 0
            solution = problem.solver(
                x0=np.r_[slack_pu * problem.flat.real, slack_pu * problem.flat.imag, 0 * up, 0 * q],
                p=np.r_[start_kva.real, start_kva.imag, planned],
                lbx=low, ubx=high,
                lbg=np.r_[problem.low_g - 1e-9, -spare[1]], ubg=np.r_[problem.high_g + 1e-9, spare[0]],
            )  # fmt: skip
            if problem.solver.stats()["success"]:
                found.append(
                    (planned * float(solution["f"]) + self.tap_term(tap), tap, solution["x"].full().ravel())
                )
        _, tap, x = min(found, key=lambda each: each[0])
        dp, dq = np.split(x[2 * nodes :], 2)
        return planned, self.objective(
            step, start_kva + np.pad(dp + 1j * dq, (0, len(start_kva) - len(dp))), tap
        )
