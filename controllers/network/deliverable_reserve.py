"""Deliverable reserve: how much of the members' reserve reaches the grid connection within the limits.

Each member gives a share of its reserve, and the tap stays. The shares are found for all steps at once, by
convex programs in which every current and voltage is linear, each started from an exact power flow. A limit
that is broken already may stay so, but not get worse.
"""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from controllers.network.model import CHECK_POINTS, NetworkModel, OperatingPoint
from controllers.solvers.program import settings
from scenarios.arrays import Bools, Complexes, Floats, Ints

_ITERATIONS, _HALVINGS = 8, 12
_AIM, _ACCEPTED = CHECK_POINTS / 20, CHECK_POINTS / 2  # points beyond a limit
_SETTLED = 1e-3  # of the reserve: a move that changes its sum by less ends the search
_ADDED = 4  # limits at a time, the most broken first
_ENTRIES = 2_000_000  # of a sensitivity: steps are taken in batches that stay below this


@dataclass(frozen=True)
class Delivery:
    change_kw: Floats  # of the export; NaN where there is no power flow to start from
    moves_kva: Complexes  # of each member


def both_ways_kw(
    model: NetworkModel, member_kva: Complexes, taps: Ints, reach_kva: Complexes, nominal_kw: Floats
) -> Floats:
    """Up and down. `reach_kva` has each member's change if all its up, or down, reserve is called."""
    up, down = (deliver(model, member_kva, taps, reach_kva[:, way]).change_kw for way in range(2))
    return np.clip([up, -down], 0, np.maximum(nominal_kw, 0))


def deliver(model: NetworkModel, member_kva: Complexes, taps: Ints, reach_kva: Complexes) -> Delivery:
    base = model.operate_all(member_kva, taps)
    allowed, share = np.maximum(base.excess, 0), np.ones(reach_kva.shape)
    solved = np.isfinite(base.voltage[0])
    hard = np.flatnonzero(solved & ~_holds(model.operate_all(member_kva + reach_kva, taps), allowed))
    size = max(_ENTRIES // (len(allowed) * max(int(reach_kva.any(axis=1).sum()), 1)), 1)
    for at in (hard[first : first + size] for first in range(0, len(hard), size)):
        share[:, at] = _search(model, member_kva[:, at], taps[at], reach_kva[:, at], allowed[:, at])
    moves_kva = share * reach_kva * solved
    change_kw = model.exchange_kw(member_kva + moves_kva, taps) - model.flow.exchange_kw(
        member_kva, base.voltage
    )
    return Delivery(change_kw, moves_kva)


def _holds(point: OperatingPoint, allowed: Floats) -> Bools:
    return np.asarray((point.excess <= allowed + _ACCEPTED).all(axis=0))


def _search(
    model: NetworkModel, member_kva: Complexes, taps: Ints, reach_kva: Complexes, allowed: Floats
) -> Floats:
    movers, share = np.flatnonzero(reach_kva.any(axis=1)), np.zeros(reach_kva.shape)
    worth = np.abs(reach_kva.real) / np.maximum(np.abs(reach_kva.real).sum(axis=0), 1e-9)
    at, point, watched = (
        np.arange(len(taps)),
        model.operate_all(member_kva, taps),
        np.zeros(allowed.shape, bool),
    )
    for _ in range(_ITERATIONS):
        slopes = model.slopes(point, movers, reach_kva[np.ix_(movers, at)])
        idle = np.abs(point.phasor) - np.einsum("ltm,mt->lt", slopes, share[np.ix_(movers, at)])
        bound = model.bound[:, None] + model.sign[:, None] * (allowed[:, at] + _AIM)
        found, watched[:, at] = _most(model, idle, slopes, bound, worth[np.ix_(movers, at)], watched[:, at])
        before = share[:, at].copy()
        share[np.ix_(movers, at)] = found
        point = model.operate_all(member_kva[:, at] + share[:, at] * reach_kva[:, at], taps[at])
        moved = np.abs((worth[:, at] * (share[:, at] - before)).sum(axis=0)) > _SETTLED
        going = np.isfinite(point.voltage[0]) & (moved | ~_holds(point, allowed[:, at]))
        if not len(at := at[going]):
            break
        point = point.at(going)
    return share * _safe_part(model, member_kva, taps, share * reach_kva, allowed)


def _safe_part(
    model: NetworkModel, member_kva: Complexes, taps: Ints, moves_kva: Complexes, allowed: Floats
) -> Floats:
    """By halving, where the search did not end within the limits."""
    part = 1.0 * _holds(model.operate_all(member_kva + moves_kva, taps), allowed)
    at = np.flatnonzero(part == 0)
    for k in range(1, _HALVINGS + 1) if len(at) else ():
        trial = model.operate_all(member_kva[:, at] + (part[at] + 0.5**k) * moves_kva[:, at], taps[at])
        part[at] += 0.5**k * _holds(trial, allowed[:, at])
    return part


def _most(
    model: NetworkModel, idle: Complexes, slopes: Complexes, bound: Floats, worth: Floats, watched: Bools
) -> tuple[Floats, Bools]:
    """The best shares, with each phasor idle + slopes . shares. Limits are taken in as they break."""
    share, at = np.ones_like(worth), np.flatnonzero(watched.any(axis=0))
    while True:
        if len(at):
            share[:, at] = _solve(
                model, idle[:, at], slopes[:, at], bound[:, at], worth[:, at], watched[:, at]
            )
        phasor = idle + np.einsum("ltm,mt->lt", slopes, share)
        size = np.where(model.is_current[:, None], np.abs(phasor), phasor.real)
        excess = np.where(watched, 0, model.sign[:, None] * (size - bound))
        new = (excess > 0) & (excess >= np.sort(excess, axis=0)[-min(_ADDED, len(excess))])
        if not len(at := np.flatnonzero(new.any(axis=0))):
            return share, watched
        watched = watched | new


def _solve(
    model: NetworkModel, idle: Complexes, slopes: Complexes, bound: Floats, worth: Floats, watched: Bools
) -> Floats:
    """Each step has its shares, and a dear slack on its limits so that one step cannot fail them all."""
    (count, steps), is_current = worth.shape, model.is_current[:, None]
    width, size = count + 1, steps * (count + 1)

    def rows(step: Ints, weights: Floats) -> sparse.csr_array:
        """From weights by limit, part of its cone and variable."""
        columns = np.broadcast_to((width * step[:, None] + np.arange(width))[:, None], weights.shape)
        starts = width * np.arange(weights.size // width + 1)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(starts) - 1, size))

    (flat, flat_step), (round_, round_step) = (
        np.nonzero(watched & ~is_current),
        np.nonzero(watched & is_current),
    )
    sign, lines, cones = (
        model.sign[flat],
        np.full((len(flat), 1, width), -1.0),
        np.zeros((len(round_), 3, width)),
    )
    lines[:, 0, :-1] = sign[:, None] * slopes[flat, flat_step].real
    cones[:, 0, -1], cones[:, 1, :-1], cones[:, 2, :-1] = (
        -1,
        -slopes[round_, round_step].real,
        -slopes[round_, round_step].imag,
    )
    tips = np.column_stack([each[round_, round_step] for each in (bound, idle.real, idle.imag)])
    eye, is_share = sparse.eye_array(size, format="csr"), np.arange(size) % width < count
    a = sparse.vstack([-eye, eye[is_share], rows(flat_step, lines), rows(round_step, cones)], format="csc")
    a.eliminate_zeros()
    b = np.concatenate(
        [np.zeros(size), np.ones(count * steps), sign * (bound - idle.real)[flat, flat_step], tips.ravel()]
    )
    kinds = [clarabel.NonnegativeConeT(len(b) - tips.size), *[clarabel.SecondOrderConeT(3)] * len(tips)]
    q = np.column_stack([-worth.T, np.full(steps, 100.0)]).ravel()
    options = settings(iterative_refinement_enable=False, tol_gap_abs=1e-6, tol_gap_rel=1e-6, tol_feas=1e-6)
    x = clarabel.DefaultSolver(sparse.csc_array((size, size)), q, a, b, kinds, options).solve().x
    # Whatever its status, a power flow judges the answer.
    return np.clip(np.nan_to_num(np.reshape(x, (steps, width))[:, :-1].T), 0, 1)
