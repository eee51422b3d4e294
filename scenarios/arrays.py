"""Array types, and records of arrays, shared by all packages. Time is always the last axis."""

from dataclasses import fields, is_dataclass, replace
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from scenarios.array_json import AsJson

Floats: TypeAlias = Annotated[NDArray[np.floating], AsJson(float)]
Complexes: TypeAlias = Annotated[NDArray[np.complexfloating], AsJson(complex)]
Ints: TypeAlias = Annotated[NDArray[np.integer], AsJson(int)]
Bools: TypeAlias = Annotated[NDArray[np.bool_], AsJson(bool)]

Record = TypeVar("Record", bound=Any)


def during(record: Record, steps: slice) -> Record:
    """A dataclass with each of its arrays cut to these steps."""
    return replace(record, **{name: array[..., steps] for name, array in _arrays(record).items()})


def spliced(record: Record, start: int, part: Record) -> Record:
    """A dataclass whose arrays are overwritten, from step `start` on, by those of a shorter one."""
    arrays = {name: array.copy() for name, array in _arrays(record).items()}
    for name, array in _arrays(part).items():
        arrays[name][..., start : start + array.shape[-1]] = array
    return replace(record, **arrays)


def equal(one: Any, other: Any) -> bool:
    """Exact equality of records, field by field, with dense and sparse arrays among them."""
    if one is other:  # only a short cut
        return True
    if is_dataclass(one) and type(one) is type(other):
        return all(equal(getattr(one, field.name), getattr(other, field.name)) for field in fields(one))
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    if hasattr(one, "nnz"):  # sparse. scipy is slow to import, and opening results needs none
        return one.shape == other.shape and (one != other).nnz == 0
    return bool(one == other)


def _arrays(record: object) -> dict[str, np.ndarray]:
    return {name: value for name, value in vars(record).items() if isinstance(value, np.ndarray)}
