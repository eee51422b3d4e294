"""Phase 1 in the AGS, where microgrids have yes-or-no choices: letting them decide in turn.

A microgrid that decides is told what its offer is worth to the rest. The AGS knows no costs, so it learns
that from the others' offers: as they stand, or at a ladder of prices.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controllers.ags.coupling import Coupling
from controllers.priorities import TOLERANCE_KW
from controllers.protocol.messages import Decide, Dialogue, Offer, Probe, Proposal, Tiers
from scenarios.arrays import Floats

_PREMIUMS = np.append(0, 2.0 ** np.arange(-6, 4))  # on reserve, in multiples of the price scale
_SWEEPS = 2
REQUESTS = (_SWEEPS + 1) * (3 * len(_PREMIUMS) + 1)  # at most, for each microgrid


def stacked(offers: Sequence[Offer]) -> Floats:
    return np.array([[offer.p_kw, offer.up_kw, offer.down_kw] for offer in offers])


def decide_on_curves(
    coupling: Coupling, prices: Floats, count: int, undecided: set[int]
) -> Dialogue[set[int]]:
    """Each decides knowing what the others would give, and at what price. Returns who has decided."""
    ladder = _ladder(coupling)
    supply_kw, deciders = np.zeros((count, *ladder.shape)), set(undecided)

    def probe(who: Sequence[int]) -> Dialogue[None]:
        for row in range(3):
            for rung in range(len(ladder)) if row == 0 or (coupling.needed_kw[row] > 0).any() else ():
                asked = prices.copy()
                asked[row] = ladder[rung, row]
                offers = yield [
                    Probe(coupling.price_scale, asked) if k in who else None for k in range(count)
                ]
                supply_kw[who, rung, row] = stacked([offers[k] for k in who])[:, row]
                deciders.update(k for k in who if isinstance(offers[k], Proposal))

    yield from probe(range(count))
    for k in sorted(deciders) * min(_SWEEPS, len(deciders)):
        others_kw = supply_kw.sum(axis=0) - supply_kw[k]
        levels_kw = np.array([*(coupling.needed_kw - others_kw), coupling.firm_kw - others_kw[-1]])
        price = np.array([*(ladder[:-1] + ladder[1:]) / 2, coupling.high, coupling.top])
        yield from _ask(k, count, Tiers(coupling.price_scale, coupling.low, levels_kw, price))
        yield from probe([k])
    return deciders


def decide_on_offers(coupling: Coupling, offers_kw: Floats, deciders: Sequence[int]) -> Dialogue[Floats]:
    """Each decides as if the others could not move. That can only lower the cost, and mends any shortage.

    What is missing only because ADMM stops at a tolerance counts as given: it is not worth a start.
    """
    offers_kw, short_kw = offers_kw.copy(), coupling.firm_kw - offers_kw.sum(axis=0)
    residual_kw = np.where(short_kw < TOLERANCE_KW, np.maximum(short_kw, 0), 0)
    for k in deciders:
        others_kw = offers_kw.sum(axis=0) - offers_kw[k] + residual_kw
        own = replace(
            coupling, needed_kw=coupling.needed_kw - others_kw, firm_kw=coupling.firm_kw - others_kw
        )
        [offers_kw[k]] = stacked([(yield from _ask(k, len(offers_kw), own.tiers))])
    return offers_kw


def _ask(k: int, count: int, tiers: Tiers) -> Dialogue[Offer]:
    offer: Offer = (yield [Decide(**vars(tiers)) if other == k else None for other in range(count)])[k]
    return offer


def _ladder(coupling: Coupling) -> Floats:
    """Prices by rung, product and step, from the lowest that there can be."""
    ladder = np.minimum(coupling.low + coupling.price_scale * _PREMIUMS[:, None, None], coupling.high)
    ladder[:, 0] = np.linspace(coupling.low[0], coupling.high[0], len(ladder))
    return ladder
