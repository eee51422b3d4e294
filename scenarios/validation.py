"""Checks a scenario document against the format, and words what is wrong."""

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from scenarios.document import Document, Key
from scenarios.errors import InputError
from scenarios.fields import KeyFaultError
from scenarios.microgrid import LOAD
from scenarios.spec import FORMAT, ScenarioSpec

_MOST_FAULTS = 10


def validate(document: Document) -> ScenarioSpec:
    version = document.data.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:  # its other keys may be unknown too
        raise document.error(("format",), f"this version reads format {FORMAT}. Upgrade microgrid-testbed.")
    try:
        spec = ScenarioSpec.model_validate(document.data)
    except ValidationError as error:
        lines = [document.describe(*_fault(details)) for details in error.errors()]
        more = [f"... and {len(lines) - _MOST_FAULTS} more."] if len(lines) > _MOST_FAULTS else []
        raise InputError("\n".join(lines[:_MOST_FAULTS] + more)) from None
    _require_unique(document, spec, (), ("microgrids", "loads", "renewables"), {})
    for k, microgrid in enumerate(spec.microgrids):
        kinds = ("generators", "batteries", "renewables")
        _require_unique(document, microgrid, ("microgrids", k), kinds, {LOAD: "the microgrid's load"})
        if microgrid.load is None and not any(getattr(microgrid, kind) for kind in kinds):
            raise document.error(("microgrids", k), "a microgrid needs a load or at least one unit.")
    return spec


def _fault(details: ErrorDetails) -> tuple[Key, str]:
    key: Key = tuple(part for part in details["loc"] if not str(part).startswith("<"))
    cause = details.get("ctx", {}).get("error")
    if isinstance(cause, KeyFaultError):
        key = (*key, cause.key)
    if cause is not None:
        problem = str(cause)
    elif details["type"] == "missing":
        problem = "this key is required"
    elif details["loc"][-1] == "<number>":
        problem = "must be a number, a list with a value for each step, or {file, column}"
    elif details["type"] == "too_short":
        problem = "must not be empty"
    elif details["type"] == "model_type":
        problem = "must be a mapping of keys to values"
    else:
        problem = (
            details["msg"].replace("Input should be a valid", "must be a").replace("Input should", "must")
        )
        problem = problem.replace("a integer", "a whole number")
    return key, problem if problem.endswith((".", "?")) else problem + "."


def _require_unique(
    document: Document, owner: object, at: Key, kinds: tuple[str, ...], taken: dict[str, str]
) -> None:
    for kind in kinds:
        for k, item in enumerate(getattr(owner, kind)):
            if item.name in taken:
                raise document.error((*at, kind, k, "name"), f"this name is taken by {taken[item.name]}.")
            taken[item.name] = f"{kind}[{k}]"
