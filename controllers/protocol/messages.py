"""Everything that passes between the AGS and an MGCC.

Arrays run from the step being planned to the end of the day, or of the look-ahead. A reply holds a
microgrid's totals at its bus: never a unit, a cost or its load.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Generic, Literal, TypeAlias, TypeVar

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.clock import STEPS_PER_DAY

Q_CHORD = 0.25  # the share of the way down to their minimum over which generators quote `q_per_kw`
TIERS = 5  # of `Flexibility`
LATER_STEPS = STEPS_PER_DAY  # that follow a plan's last one, in `Pace` and `Prospect`


@dataclass(frozen=True)
class Terms:
    """One ADMM round's terms: the MGCC adds -price y + stiffness / 2 (y - anchor)^2 to its cost per hour.

    y is its offer. `stiffness` is ADMM's rho (the step size, the paper's mu), and `anchor_kw` is ADMM's
    target for y. Arrays have a row for each product. Paper: (23).
    """

    price: Floats  # EUR/kWh
    anchor_kw: Floats
    stiffness: Floats  # EUR/kWh per kW


@dataclass(frozen=True)
class Tiers:
    """What an offer is worth: `low` a kW at the margin and, below each of the levels, that tier's price."""

    price_scale: float
    low: Floats
    levels_kw: Floats  # by tier, product and step
    prices: Floats  # rising from tier to tier


@dataclass(frozen=True)
class Order:
    """What the AGS wants of a microgrid's active power."""

    target_kw: Floats
    floor_kw: Floats  # the network's needs, which rank above the target; infinite where there is none
    ceiling_kw: Floats
    may_curtail_kw: Floats  # how much has been cut for the network's sake
    insist: Bools  # where to rank floor and ceiling above reserve and the final state of charge too


@dataclass(frozen=True)
class Bid:
    """Phase 1: offer output, up reserve and down reserve (the rows of the terms) at these terms."""

    round: int
    price_scale: float  # a typical price in EUR/kWh, to keep the solver's numbers near 1
    terms: Terms
    order: Order | None = None  # during the day: the network's needs hold, but the target is free


@dataclass(frozen=True)
class Probe:
    """Asks what the microgrid would offer at these prices. It changes nothing."""

    price_scale: float
    price: Floats


@dataclass(frozen=True)
class Decide(Tiers):
    """After a Proposal: make the binary decisions for an offer that is worth this, and keep to them."""


@dataclass(frozen=True)
class Poll:
    """Reserve is being activated: asks how far the microgrid can move in this step."""


@dataclass(frozen=True)
class Activate:
    """Add this power to the step's set-points."""

    kw: float


@dataclass(frozen=True)
class Correct:
    """Real-time control: change the step's output by this much in all. It replaces any earlier correction."""

    p_kw: float
    q_kvar: float
    from_demand_kw: float = 0.0  # the part of a rise to take from the last tier first, to keep up reserve


@dataclass(frozen=True)
class Check:
    """Between two plans: asks whether the microgrid wants a new one."""


@dataclass(frozen=True)
class Pace:
    """Before a plan: how fast the demand that it leaves for later can then be met, in each later step.

    The factor is on the even pace of `Prospect`, and is infinite where the network sets no bound.
    """

    factor: Floats | None  # None only asks


@dataclass(frozen=True)
class Track:
    """Phase 3(b): follow an order at least cost. The terms, if any, press for up and down reserve."""

    round: int
    price_scale: float
    order: Order
    reserve_price: Floats
    terms: Terms | None


@dataclass(frozen=True)
class Share:
    """Phase 3(a): share this reactive output among the units, in proportion to their capability."""

    q_kvar: Floats


Stage: TypeAlias = Literal["phase1", "phase3", "replan"]


@dataclass(frozen=True)
class Adopt:
    """The draft becomes the schedule of this stage: `phase1`, `phase3` (the commitment) or `replan`."""

    stage: Stage


@dataclass(frozen=True)
class Assess:
    """For chance constraints: asks how far the power at the bus may stray from the plan."""


@dataclass(frozen=True)
class Spread:
    """The reply to Assess: the mean and the spread of the error at the bus."""

    p_shift_kw: Floats
    q_shift_kvar: Floats
    down_shift_kw: Floats
    own_kva2: Floats  # the covariance of what is this site's alone, in the rows pp, pq and qq
    shared_kw: Floats  # the error when load, PV or wind (the rows) is one standard deviation up everywhere
    shared_kvar: Floats


@dataclass(frozen=True)
class Offer:
    """The reply to Bid and Track."""

    p_kw: Floats
    up_kw: Floats
    down_kw: Floats


@dataclass(frozen=True)
class Proposal(Offer):
    """An offer a day ahead that the units could not run as it is, because binary decisions are open."""


@dataclass(frozen=True)
class Headroom:
    """The reply to Poll and Activate: the output without the activation, and how far it can move."""

    p_kw: float
    q_kvar: float
    rise_kw: float
    rise_kvar: float  # the change in reactive power that comes with the whole rise
    fall_kw: float


@dataclass(frozen=True)
class Flexibility:
    """The reply to Correct: the correction that is now in force, and the range that one can have.

    The tiers are the microgrid's merit order. Its output rises by ending curtailment, by fuel, from storage,
    by dearer fuel, and by less demand. It falls by more demand, by less fuel, into storage, by less of the
    cheapest fuel, and by curtailment.
    """

    p_kw: float
    q_kvar: float
    rise_tiers_kw: Floats
    fall_tiers_kw: Floats
    q_low_kvar: float  # with the correction of p that is in force
    q_high_kvar: float
    up_kw: float  # its reserves before any correction
    down_kw: float


@dataclass(frozen=True)
class Status:
    """The reply to Check. It does not say why."""

    wants_replan: bool


@dataclass(frozen=True)
class Prospect:
    """The reply to Pace: the output that is expected after the plan, were all left until then that can be."""

    p_kw: Floats  # with that demand met at an even pace
    p_most_kw: Floats  # without it


@dataclass(frozen=True)
class Report(Offer):
    """The reply to Share and Adopt: the microgrid as one P-Q source, and how far it could move."""

    q_kvar: Floats
    p_low_kw: Floats
    p_high_kw: Floats
    q_low_kvar: Floats
    q_high_kvar: Floats
    p_least_kw: Floats  # the range of p if energy were moved here from other steps
    p_most_kw: Floats
    q_per_kw: Floats  # how much wider the range of q gets, either way, as p is lowered
    withheld_kw: Floats  # output that the AGS could have for free by lifting its cuts
    rise_kvar: Floats  # the change in q that comes with going up to p_high_kw

    def of(self, microgrid: int) -> "Report":
        """One row of several reports that are stacked."""
        return Report(**{field.name: getattr(self, field.name)[microgrid] for field in fields(Report)})


@dataclass(frozen=True)
class Refusal:
    """The microgrid cannot keep its output limits a day ahead. A positive excess is above the high one."""

    step: int
    excess_kw: float


@dataclass(frozen=True)
class Failure:
    """The MGCC's solver failed."""

    reason: str


Request: TypeAlias = (
    Bid | Probe | Decide | Track | Share | Adopt | Assess | Poll | Activate | Correct | Check | Pace
)
Reply: TypeAlias = Offer | Spread | Headroom | Flexibility | Status | Prospect | Refusal | Failure
# The requests that an MGCC need not know. It is sent one only if it has announced it at the start.
OPTIONAL_REQUESTS = (Correct.__name__, Check.__name__, Pace.__name__)


def later_steps(end: int, steps: int) -> Ints:
    """The steps of a day that stand for those after a plan's `end`. Tomorrow is taken to be as today."""
    return np.arange(end, end + LATER_STEPS) % steps


Message = TypeVar("Message", covariant=True)


@dataclass(frozen=True)
class Envelope(Generic[Message]):
    """A request has a higher serial than any before it on that day, and its reply has the same."""

    serial: int
    message: Message


Outcome = TypeVar("Outcome")
# The AGS's side of an exchange: it yields a request or None for each microgrid and is sent their replies,
# each of the kind that its request calls for.
Dialogue: TypeAlias = Generator[Sequence[Request | None], list[Any], Outcome]
