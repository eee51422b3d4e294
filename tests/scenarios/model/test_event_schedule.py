"""Which occurrences of events add up."""

import numpy as np

from scenarios.model.events import EventSchedule, Occurrence
from scenarios.model.market import Activation
from scenarios.spec.events import EventSpec


def asked_kw(first, second):
    """Over four steps, with one occurrence in steps 0 and 1 and another in steps 1 and 2."""
    schedule = EventSchedule([Occurrence(first, 0, 2), Occurrence(second, 1, 3)])
    none = Activation(asked_kw=np.zeros(4), price=np.zeros((2, 4)))
    return schedule.activation(none).asked_kw.tolist(), len(schedule.at(1, "activation"))


def test_overlapping_occurrences_of_one_event_count_once():
    event = EventSpec(kind="activation", kw=10)
    assert asked_kw(event, event) == ([10, 10, 10, 0], 1)


def test_two_equal_events_both_apply():
    first = EventSpec(kind="activation", kw=10)
    second = EventSpec(kind="activation", kw=10)
    assert asked_kw(first, second) == ([10, 20, 10, 0], 2)
