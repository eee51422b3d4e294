"""The defaults that stand for facts about the user's own market and units, which `check` therefore lists."""

from collections.abc import Iterator, Mapping
from typing import Any

from scenarios.spec.fields import ASSUMED, Spec


def defaults_used(spec: Spec, given: Mapping[str, Any], owner: str = "") -> Iterator[tuple[str, str, float]]:
    """The owner, key and value of each such default. `given` is what the file has for this model."""
    for key, field in type(spec).model_fields.items():
        value = getattr(spec, key)
        if key not in given:
            if ASSUMED in field.metadata:
                yield owner, key, value
        elif isinstance(value, Spec):
            yield from defaults_used(value, given[key], f"{owner} {key}".strip())
        elif isinstance(value, list) and all(isinstance(item, Spec) for item in value):
            for item, its_keys in zip(value, given[key], strict=True):
                yield from defaults_used(item, its_keys, f"{owner} {getattr(item, 'name', key)}".strip())
