"""Whether a message makes sense where it arrives. `codec.py` has checked its fields' names and types."""

from collections.abc import Iterator
from dataclasses import is_dataclass
from itertools import pairwise

import numpy as np

from controllers.priorities import TOLERANCE_KW
from controllers.protocol.messages import (
    Activate,
    Adopt,
    Assess,
    Bid,
    Decide,
    Failure,
    Headroom,
    Offer,
    Poll,
    Probe,
    Proposal,
    Refusal,
    Reply,
    Report,
    Request,
    Share,
    Spread,
    Track,
)

_ANSWERS: dict[type, type] = {Bid: Offer, Track: Offer, Share: Report, Adopt: Report, Assess: Spread}
_ANSWERS |= {Probe: Offer, Decide: Offer, Poll: Headroom, Activate: Headroom}
_ROWS = {"own_kva2": 3, "shared_kw": 3, "shared_kvar": 3, "reserve_price": 2}
_UNBOUNDED = {"floor_kw": -np.inf, "ceiling_kw": np.inf}
_RISING = (
    ("p_low_kw", "p_kw", "p_high_kw"),
    ("p_least_kw", "p_kw", "p_most_kw"),
    ("q_low_kvar", "q_high_kvar"),
)
_NOT_NEGATIVE = "up_kw", "down_kw", "withheld_kw", "q_per_kw", "rise_kw", "fall_kw"
_LARGEST = 1e30


def request_fault(request: Request, steps: int) -> str | None:
    if isinstance(request, Bid | Track | Probe | Decide) and not 0 < request.price_scale < _LARGEST:
        return "price_scale must be above 0"
    return next(_array_faults(request, steps, 2 if isinstance(request, Track) else 3), None)


def reply_fault(request: Request, reply: Reply, start: int, steps: int) -> str | None:
    if isinstance(reply, Failure):
        return None
    if isinstance(reply, Refusal):
        sound = start == 0 and 0 <= reply.step < steps and abs(reply.excess_kw) < _LARGEST
        return None if sound else "a Refusal is for a day ahead, and names one of its steps and an excess"
    tentative = isinstance(reply, Proposal) and start == 0 and isinstance(request, Bid | Probe)
    if type(reply) is not (wanted := _ANSWERS[type(request)]) and not tentative:
        return f"{type(request).__name__} calls for {wanted.__name__}, not {type(reply).__name__}"
    if fault := next(_array_faults(reply, steps, 0), None):
        return fault
    values = vars(reply)
    for name in _NOT_NEGATIVE:
        if name in values and np.min(values[name]) < -TOLERANCE_KW:
            return f"{name} is below 0"
    for low, high in (pair for names in _RISING * isinstance(reply, Report) for pair in pairwise(names)):
        if (values[low] - values[high]).max() > TOLERANCE_KW:
            return f"{low} is above {high}"
    return None


def _array_faults(message: object, steps: int, products: int) -> Iterator[str]:
    rows = _ROWS | dict.fromkeys(("price", "anchor_kw", "stiffness", "low"), products)
    shapes: dict[str, tuple[int, ...]] = {name: (count, steps) for name, count in rows.items()}
    if isinstance(message, Decide):
        shapes |= dict.fromkeys(("levels_kw", "prices"), (max(len(message.prices), 1), products, steps))
    for name, value in vars(message).items():
        if isinstance(value, np.ndarray):
            if value.shape != (shape := shapes.get(name, (steps,))):
                yield f"{name} has the shape {list(value.shape)}, not {list(shape)}"
            elif not ((np.abs(value) < _LARGEST) | (value == _UNBOUNDED.get(name, 0))).all():
                yield f"{name} has a value that is not finite"
        elif isinstance(value, float) and not abs(value) < _LARGEST:
            yield f"{name} is not finite"
        elif is_dataclass(value):
            yield from _array_faults(value, steps, products)
