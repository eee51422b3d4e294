"""The market and the AC network as one problem for Ipopt, with the paper's units. No solver is shared."""

import casadi
import numpy as np

from tests.cases import column

_IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 500, "tol": 1e-7, "mu_strategy": "adaptive"}


class _Network:
    """Rectangular node voltages for each step, within the limits, under the members' powers."""

    def __init__(self, opti, scenario, buses, p_kw, q_kvar, taps):
        circuit, (low_pu, high_pu) = scenario.circuit, scenario.spec.network.voltage_limits_pu
        nodes, slack = circuit.node_admittance.shape[0], circuit.slack_node
        e, f = opti.variable(nodes, len(taps)), opti.variable(nodes, len(taps))

        def times_voltage(matrix):
            g, b = (casadi.sparsify(casadi.DM(part(matrix.toarray()))) for part in (np.real, np.imag))
            return g @ e - b @ f, g @ f + b @ e

        at = casadi.sparsify(casadi.DM(np.eye(nodes)[:, [circuit.node_of_bus[bus] for bus in buses]]))
        re, im = times_voltage(circuit.node_admittance)
        surplus_kw, surplus_kvar = at @ p_kw - (e * re + f * im), at @ q_kvar - (f * re - e * im)
        self.free = [node for node in range(nodes) if node != slack]
        self.balance = casadi.vec(surplus_kw[self.free, :]) / 100 == 0
        self.export_kw = surplus_kw[slack, :]
        self.loss_kw = casadi.sum1(p_kw) - self.export_kw
        slack_pu = circuit.slack_pu * (1 + circuit.taps.step_pu * taps[None])
        opti.subject_to([self.balance, casadi.vec(surplus_kvar[self.free, :]) / 100 == 0])
        opti.subject_to([e[slack, :] == slack_pu, f[slack, :] == 0])

        others = sorted(set(circuit.node_of_bus.values()) - {slack})
        squares = casadi.vec((e**2 + f**2)[others, :])
        opti.subject_to(opti.bounded((low_pu - 2e-5) ** 2, squares, (high_pu + 2e-5) ** 2))
        re, im = times_voltage(circuit.end_admittance.multiply(1 / circuit.end_rating[:, None]))
        opti.subject_to(casadi.vec(re**2 + im**2) <= 1.0002**2)

        y = circuit.node_admittance.toarray()
        flat = np.ones(nodes, dtype=complex)
        flat[self.free] = np.linalg.solve(y[np.ix_(self.free, self.free)], -y[self.free, slack])
        opti.set_initial(e, flat.real[:, None] * slack_pu)
        opti.set_initial(f, flat.imag[:, None] * slack_pu)


def _solve(opti, objective):
    opti.minimize(objective)
    opti.solver("ipopt", {"print_time": False}, _IPOPT)
    return opti.solve()


def _members(scenario):
    return [*scenario.microgrids, *scenario.profiles_of("")]


def optimum(scenario, taps):
    """The least planned bill at these taps, and each member's marginal price. Any plant may be curtailed."""
    opti, steps, market = casadi.Opti(), scenario.clock.steps, scenario.market

    def within(low, high):
        variable = opti.variable(1, steps)
        opti.subject_to(opti.bounded(low, variable, high))
        return variable

    cost, up, down, p_rows, q_rows = 0, 0, 0, [], []
    for microgrid in scenario.spec.microgrids:
        p, q = casadi.MX(1, steps), casadi.MX(1, steps)
        for profile in scenario.profiles_of(microgrid.name):
            kva = profile.kva_per_level * profile.forecast[None]
            if profile.is_plant:
                output = within(-1e-6, kva.real)
                p, down = p + output, down + output
            else:
                p, q = p + kva.real, q + kva.imag
        for unit in [*microgrid.renewables, *microgrid.batteries]:
            q += within(-unit.q_max_kvar - 1e-6, unit.q_max_kvar)
        for g in microgrid.generators:
            kw, kvar = within(g.p_min_kw, g.p_max_kw), opti.variable(1, steps)
            opti.subject_to((kw**2 + kvar**2) / g.s_max_kva**2 <= 1)
            cost += casadi.sum2(g.cost.a * (kw / 4) ** 2 + g.cost.b * kw / 4 + g.cost.c)
            p, q, up, down = p + kw, q + kvar, up + g.p_max_kw - kw, down + kw - g.p_min_kw
        for b in microgrid.batteries:
            after, rise, fall = within(b.min_kwh, b.max_kwh), within(0, np.inf), within(0, np.inf)
            kw = 4 * (casadi.horzcat(b.initial_kwh, after[:, :-1]) - after)
            opti.subject_to([after[-1] == b.initial_kwh, kw + rise <= b.p_max_kw, fall - kw <= b.p_max_kw])
            opti.subject_to([rise <= 4 * (after - b.min_kwh), fall <= 4 * (b.max_kwh - after)])
            cost += b.ramp_cost * casadi.sumsqr(casadi.diff(kw, 1, 1) / 4)
            p, up, down = p + kw, up + rise, down + fall
        p_rows.append(p)
        q_rows.append(q)
    for profile in scenario.profiles_of(""):
        kva = profile.kva_per_level * profile.forecast[None]
        p_rows.append(casadi.DM(kva.real))
        q_rows.append(casadi.DM(kva.imag))
        down += kva.real * profile.is_plant

    buses = [member.bus for member in _members(scenario)]
    network = _Network(opti, scenario, buses, casadi.vertcat(*p_rows), casadi.vertcat(*q_rows), taps)
    bought = within(0, 1e5)
    opti.subject_to([bought >= -network.export_kw])
    opti.subject_to([up >= market.min_reserve_kw[:1], down >= market.min_reserve_kw[1:]])
    cost += (bought @ (market.buy_price - market.sell_price) - network.export_kw @ market.sell_price) / 4
    cost -= (up @ market.reserve_price[0] + down @ market.reserve_price[1]) / 4
    solution = _solve(opti, cost)
    by_node = -4 * solution.value(opti.dual(network.balance)).reshape(steps, -1).T / 100
    nodes = [scenario.circuit.node_of_bus[bus] for bus in buses]
    prices = {
        m.name: by_node[network.free.index(n)]
        for m, n in zip(_members(scenario), nodes, strict=True)
        if n in network.free
    }
    return solution.value(cost), prices


def least_losses_kw(scenario, results):
    """In each step, with only reactive power free, at the plan's active powers and taps."""
    opti, members, count = casadi.Opti(), _members(scenario), len(scenario.microgrids)

    def planned(table, name, /, **where):
        return column(table, name, stage="phase3", **where)

    p_kw = np.array([planned(results.injections, "p_kw", name=member.name) for member in members])
    q_kvar = np.array([planned(results.injections, "q_kvar", name=member.name) for member in members])
    q_rows = []
    for microgrid in scenario.spec.microgrids:
        most = sum(unit.q_max_kvar for unit in [*microgrid.renewables, *microgrid.batteries]) + 0 * p_kw[0]
        for g in microgrid.generators:
            most += np.sqrt(
                g.s_max_kva**2 - planned(results.units, "p_kw", microgrid=microgrid.name, unit=g.name) ** 2
            )
        load = (
            planned(results.units, "q_kvar", microgrid=microgrid.name, unit="load") if microgrid.load else 0
        )
        q_rows.append(opti.variable(1, len(most)))
        opti.subject_to(opti.bounded((load - most - 1e-3)[None], q_rows[-1], (load + most + 1e-3)[None]))
    q = casadi.vertcat(*q_rows, casadi.DM(q_kvar[count:]))
    network = _Network(
        opti, scenario, [m.bus for m in members], casadi.DM(p_kw), q, planned(results.grid, "tap")
    )
    return _solve(opti, casadi.sum2(network.loss_kw)).value(network.loss_kw)
