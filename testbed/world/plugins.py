"""Making the objects that a scenario's plug-ins name."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from controllers.errors import SimulatorError, blamed
from scenarios.errors import InputError
from scenarios.plugins.references import find


def make(
    reference: str,
    params: Mapping[str, object],
    methods: Sequence[str],
    folder: Path,
    objects: Mapping[str, object],
) -> Any:
    """A class is called with `params`, and an object is taken as it is. It needs one of the `methods`."""
    try:
        with blamed(f"loading {reference}"):
            found = find(reference, folder, objects)
            plugin = found(**params) if isinstance(found, type) else found
    except SimulatorError as error:
        raise InputError(str(error)) from error.__cause__
    if params and plugin is found:
        raise InputError(f"{reference} is not a class, so it takes no params.")
    if not any(callable(getattr(plugin, name, None)) for name in methods):
        raise InputError(f"{reference} has no method {' or '.join(methods)}. See docs/how-to/plugins.md.")
    return plugin
