"""Arrays as JSON, for the messages that leave a process."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_WORDS = {"Infinity": np.inf, "-Infinity": -np.inf, "NaN": np.nan}  # JSON has no such numbers


@dataclass(frozen=True)
class AsJson:
    """Tells pydantic how to write and check an array: as nested lists, with every digit."""

    kind: type

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        writer = core_schema.plain_serializer_function_ser_schema(self.write)
        return core_schema.no_info_plain_validator_function(self.read, serialization=writer)

    def write(self, array: Any) -> Any:
        array = np.asarray(array)
        if not array.size and array.ndim > 1:
            return {"shape": array.shape}
        if self.kind is complex:
            return [AsJson(float).write(part) for part in (array.real, array.imag)]
        listed = array.astype(object)
        if self.kind is float and not np.isfinite(array).all():
            listed[np.isnan(array)] = "NaN"
            listed[array == np.inf] = "Infinity"
            listed[array == -np.inf] = "-Infinity"
        return listed.tolist()

    def read(self, value: Any) -> Any:
        if isinstance(value, dict) and list(value) == ["shape"] and value["shape"][:1] == [0]:
            return np.empty(value["shape"], self.kind)
        if isinstance(value, np.ndarray) and self.kind is not complex:
            value = value.tolist()
        if not isinstance(value, list | tuple):
            raise ValueError("must be a list")
        if self.kind is complex:
            real, imaginary = AsJson(float).read(value)
            return real + 1j * imaginary
        items = np.array(value, dtype=object)
        allowed = (float, int, np.floating, np.integer) if self.kind is float else (self.kind,)
        flat = items.reshape(-1)
        for place, item in enumerate(flat):
            if self.kind is float and isinstance(item, str) and item in _WORDS:
                flat[place] = _WORDS[item]
            elif not isinstance(item, allowed) or isinstance(item, bool) != (self.kind is bool):
                what = "true or false" if self.kind is bool else "numbers"
                raise ValueError(f"must hold {what}, in rows of one length, but has {item!r:.40}")
        try:
            return items.astype(self.kind)
        except OverflowError:
            raise ValueError("holds a number that is too large") from None
