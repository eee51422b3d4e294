"""Array types, and records of arrays, shared by all packages. Time is always the last axis."""

from dataclasses import replace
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


def _arrays(record: object) -> dict[str, np.ndarray]:
    return {name: value for name, value in vars(record).items() if isinstance(value, np.ndarray)}
