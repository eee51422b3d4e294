"""Whether a message makes sense where it arrives. `codec.py` has checked its fields' names and types."""

from collections.abc import Iterator
from dataclasses import is_dataclass
from itertools import chain, pairwise

import numpy as np

from controllers.protocol.messages import (
    LATER_STEPS,
    TIERS,
    Activate,
    Adopt,
    Assess,
    Bid,
    Check,
    Correct,
    Decide,
    Failure,
    Flexibility,
    Headroom,
    Offer,
    Pace,
    Poll,
    Probe,
    Proposal,
    Prospect,
    Refusal,
    Reply,
    Report,
    Request,
    Share,
    Spread,
    Status,
    Track,
)

_ANSWERS: dict[type, type] = {
    Bid: Offer,
    Probe: Offer,
    Decide: Offer,
    Track: Offer,
    Share: Report,
    Adopt: Report,
    Assess: Spread,
    Poll: Headroom,
    Activate: Headroom,
    Correct: Flexibility,
    Check: Status,
    Pace: Prospect,
}
_ROW_FOR_EACH_PRODUCT = "price", "anchor_kw", "stiffness", "low"
_ROWS = {"own_kva2": 3, "shared_kw": 3, "shared_kvar": 3, "reserve_price": 2}
_UNBOUNDED = {"floor_kw": -np.inf, "ceiling_kw": np.inf, "factor": np.inf}
_RISING = (
    ("p_low_kw", "p_kw", "p_high_kw"),
    ("p_least_kw", "p_kw", "p_most_kw"),
    ("q_low_kvar", "q_high_kvar"),
)
_BY_TIER = "rise_tiers_kw", "fall_tiers_kw"
_NOT_NEGATIVE = "up_kw", "down_kw", "withheld_kw", "q_per_kw", "rise_kw", "fall_kw", *_BY_TIER
_LARGEST = 1e30
ALLOWANCE_KW = 0.05  # for the rounding of someone else's solver: a range that is wrong by more is a fault


def request_fault(request: Request, steps: int) -> str | None:
    """What is wrong with a request about so many steps, if anything."""
    if isinstance(request, Bid | Track | Probe | Decide) and not 0 < request.price_scale < _LARGEST:
        return "price_scale must be above 0"
    if isinstance(request, Pace) and request.factor is not None and (request.factor < 0).any():
        return "factor is below 0"
    products = 2 if isinstance(request, Track) else 3
    return next(_array_faults(request, steps, products), None)


def reply_fault(request: Request, reply: Reply, start: int, steps: int) -> str | None:
    """What is wrong with the reply to a request about so many steps from `start` on, if anything."""
    if isinstance(reply, Failure):
        return None
    if isinstance(reply, Refusal):
        if start == 0 and 0 <= reply.step < steps and abs(reply.excess_kw) < _LARGEST:
            return None
        return "a Refusal is for a day ahead, and names one of its steps and an excess"
    wanted = _ANSWERS[type(request)]
    is_allowed_proposal = isinstance(reply, Proposal) and start == 0 and isinstance(request, Bid | Probe)
    if type(reply) is not wanted and not is_allowed_proposal:
        return f"{type(request).__name__} calls for {wanted.__name__}, not {type(reply).__name__}"
    faults = chain(_array_faults(reply, steps, products=0), _range_faults(reply))
    return next(faults, None)


def _range_faults(reply: Reply) -> Iterator[str]:
    """Amounts that are negative, and ranges that are the wrong way round."""
    for name in _NOT_NEGATIVE:
        if hasattr(reply, name) and np.min(getattr(reply, name)) < -ALLOWANCE_KW:
            yield f"{name} is below 0"
    if isinstance(reply, Report):
        for names in _RISING:
            for low, high in pairwise(names):
                if (getattr(reply, low) - getattr(reply, high)).max() > ALLOWANCE_KW:
                    yield f"{low} is above {high}"
    if isinstance(reply, Prospect) and (reply.p_kw - reply.p_most_kw).max() > ALLOWANCE_KW:
        yield "p_kw is above p_most_kw"
    if isinstance(reply, Flexibility):
        if not reply.q_low_kvar - ALLOWANCE_KW <= reply.q_kvar <= reply.q_high_kvar + ALLOWANCE_KW:
            yield "q_kvar is not between q_low_kvar and q_high_kvar"
        if (
            not -reply.fall_tiers_kw.sum() - ALLOWANCE_KW
            <= reply.p_kw
            <= reply.rise_tiers_kw.sum() + ALLOWANCE_KW
        ):
            yield "p_kw is beyond the sum of the tiers"


def _array_faults(message: object, steps: int, products: int) -> Iterator[str]:
    """Arrays of the wrong shape and numbers that are not finite, in a message and the records within it."""
    if isinstance(message, Pace | Prospect):
        steps = LATER_STEPS
    rows = _ROWS | dict.fromkeys(_ROW_FOR_EACH_PRODUCT, products)
    shapes: dict[str, tuple[int, ...]] = {name: (count, steps) for name, count in rows.items()}
    shapes |= dict.fromkeys(_BY_TIER, (TIERS,))
    if isinstance(message, Decide):
        tiers = max(len(message.prices), 1)
        shapes |= dict.fromkeys(("levels_kw", "prices"), (tiers, products, steps))
    for name, value in vars(message).items():
        if isinstance(value, np.ndarray):
            shape = shapes.get(name, (steps,))
            if value.shape != shape:
                yield f"{name} has the shape {list(value.shape)}, not {list(shape)}"
            elif not ((np.abs(value) < _LARGEST) | (value == _UNBOUNDED.get(name, 0))).all():
                yield f"{name} has a value that is not finite"
        elif isinstance(value, float) and not abs(value) < _LARGEST:
            yield f"{name} is not finite"
        elif is_dataclass(value):
            yield from _array_faults(value, steps, products)
