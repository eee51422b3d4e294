"""Whether the network, the market or the imbalance prices have changed: every plan rests on them."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy import sparse

from controllers.ags.records import AgsInputs

_WATCHED = ("network", "market", "imbalance")


def changed_inputs(before: AgsInputs, after: AgsInputs) -> list[str]:
    """The names of those whose values differ. An equal copy is no change."""
    return [name for name in _WATCHED if not _equal(getattr(before, name), getattr(after, name))]


def _equal(one: Any, other: Any) -> bool:
    """Exact equality of records, field by field, with dense and sparse arrays among them."""
    if one is other:  # only a short cut
        return True
    if is_dataclass(one) and type(one) is type(other):
        return all(_equal(getattr(one, field.name), getattr(other, field.name)) for field in fields(one))
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    if sparse.issparse(one):
        return one.shape == other.shape and (one != other).nnz == 0
    return bool(one == other)
