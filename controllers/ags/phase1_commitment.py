"""Unit commitment in Phase 1: the microgrids with binary decisions make them in turn. Beyond the paper.

A microgrid that decides is told what its offer is worth to the rest. The AGS knows no costs, so it learns
that from the others' offers: as they stand, or at a ladder of prices.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controllers.ags.coupling import Coupling
from controllers.ags.nodal.commitment import NetworkValue
from controllers.priorities import TOLERANCE
from controllers.protocol.messages import Decide, Dialogue, Offer, Probe, Proposal, Tiers
from scenarios.arrays import Floats

_PRODUCTS = 3  # energy, up reserve and down reserve
_ENERGY = 0
_PREMIUMS = np.append(0, 2.0 ** np.arange(-6, 4))  # on reserve, in multiples of the price scale
_SWEEPS = 2
REQUESTS = (_SWEEPS + 1) * (_PRODUCTS * len(_PREMIUMS) + 1)  # at most, for each microgrid


def stacked(offers: Sequence[Offer]) -> Floats:
    """The offers in kW, by microgrid, product and step."""
    return np.array([[offer.p_kw, offer.up_kw, offer.down_kw] for offer in offers])


def decide_on_curves(
    coupling: Coupling, prices: Floats, count: int, undecided: set[int], network: NetworkValue | None
) -> Dialogue[set[int]]:
    """Each decides knowing the others' supply curves. Returns the microgrids that have binary decisions."""
    ladder = _price_ladder(coupling)
    supply_kw = np.zeros((count, *ladder.shape))  # by microgrid, rung, product and step
    own_prices = np.repeat(prices[None], count, axis=0)
    own_ladders = np.repeat(ladder[None], count, axis=0)
    if network is not None:
        own_prices = network.own_prices(prices)
        own_ladders[:, :, _ENERGY] = network.energy_ladder(
            ladder[:, _ENERGY], coupling.price_scale * _PREMIUMS
        )
    deciders = set(undecided)

    def probe(microgrids: Sequence[int]) -> Dialogue[None]:
        """Update their supply curves, one product at a time, with the other products at `prices`."""
        for product in range(_PRODUCTS):
            if product != _ENERGY and not (coupling.needed_kw[product] > 0).any():
                continue
            for rung in range(len(ladder)):
                asked = own_prices.copy()
                asked[:, product] = own_ladders[:, rung, product]
                requests = [Probe(price_scale=coupling.price_scale, price=price) for price in asked]
                offers = yield [requests[k] if k in microgrids else None for k in range(count)]
                supply_kw[microgrids, rung, product] = stacked([offers[k] for k in microgrids])[:, product]
                deciders.update(k for k in microgrids if isinstance(offers[k], Proposal))

    yield from probe(range(count))
    turns = sorted(deciders)
    for _ in range(min(_SWEEPS, len(turns))):
        for k in turns:
            others_kw = supply_kw.sum(axis=0) - supply_kw[k]
            if network is None:
                tiers = _residual_demand(coupling, ladder, others_kw)
            else:
                tiers = _residual_demand(coupling, ladder, others_kw + network.extra_kw)
                tiers = network.on_curves(k, tiers, own_ladders[:, :, _ENERGY], supply_kw[:, :, _ENERGY])
            yield from _ask_to_decide(k, count, tiers)
            yield from probe([k])
    return deciders


def decide_on_offers(
    coupling: Coupling,
    offers_kw: Floats,
    deciders: Sequence[int],
    base_kw: float,
    network: NetworkValue | None,
) -> Dialogue[Floats]:
    """Each decides as if the others could not move. That can only lower the cost, and mends any shortage.

    What is missing only because ADMM stops at a tolerance counts as given: it is not worth a start-up.
    Under nodal pricing, each has the room that the `network` leaves it. Returns the offers after all that.
    """
    short_kw = coupling.firm_kw - offers_kw.sum(axis=0)
    residual_kw = np.where(short_kw < TOLERANCE * base_kw, np.maximum(short_kw, 0), 0)
    if network is not None:
        residual_kw = network.extra_kw
    offers_kw = offers_kw.copy()
    for k in deciders:
        others_kw = offers_kw.sum(axis=0) - offers_kw[k] + residual_kw
        own = replace(
            coupling, needed_kw=coupling.needed_kw - others_kw, firm_kw=coupling.firm_kw - others_kw
        )
        tiers = own.tiers if network is None else network.within_room(k, own.tiers)
        offer = yield from _ask_to_decide(k, len(offers_kw), tiers)
        if network is not None:
            network.note(k, offer.p_kw)
        offers_kw[k] = stacked([offer])[0]
    return offers_kw


def _residual_demand(coupling: Coupling, ladder: Floats, others_kw: Floats) -> Tiers:
    """What one microgrid's offer is worth, given what the others supply at each rung of the ladder."""
    between_rungs = (ladder[:-1] + ladder[1:]) / 2
    return Tiers(
        price_scale=coupling.price_scale,
        low=coupling.low,
        levels_kw=np.array([*(coupling.needed_kw - others_kw), coupling.firm_kw - others_kw[-1]]),
        prices=np.array([*between_rungs, coupling.high, coupling.top]),
    )


def _ask_to_decide(k: int, count: int, tiers: Tiers) -> Dialogue[Offer]:
    request = Decide(
        price_scale=tiers.price_scale, low=tiers.low, levels_kw=tiers.levels_kw, prices=tiers.prices
    )
    replies = yield [request if other == k else None for other in range(count)]
    offer: Offer = replies[k]
    return offer


def _price_ladder(coupling: Coupling) -> Floats:
    """Prices by rung, product and step, from the lowest that there can be."""
    ladder = np.minimum(coupling.low + coupling.price_scale * _PREMIUMS[:, None, None], coupling.high)
    ladder[:, _ENERGY] = np.linspace(coupling.low[_ENERGY], coupling.high[_ENERGY], len(ladder))
    return ladder
