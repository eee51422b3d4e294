"""Whether the network, the market or the imbalance prices have changed: every plan rests on them."""

from controllers.ags.records import AgsInputs
from scenarios.arrays import equal

_WATCHED = ("network", "market", "imbalance")


def changed_inputs(before: AgsInputs, after: AgsInputs) -> list[str]:
    """The names of those whose values differ. An equal copy is no change."""
    return [name for name in _WATCHED if not equal(getattr(before, name), getattr(after, name))]
