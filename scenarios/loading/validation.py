"""Checks a scenario document against the format, and words what is wrong."""

from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from scenarios.errors import suggestion
from scenarios.files.document import Key, dotted_key
from scenarios.loading.diagnostics import Diagnostics
from scenarios.model.devices.kinds import UNIT_KINDS
from scenarios.model.microgrid import LOAD
from scenarios.spec.fields import KeyFaultError, Spec, models_in
from scenarios.spec.scenario import FORMAT, MarketSpec, PortfolioSpec, ScenarioSpec

MEMBERS = "microgrids", "loads", "renewables"
_UNITS = *(kind.key for kind in UNIT_KINDS), "renewables"
_FORMS = "<file>", "<list>", "<number>", "<series>", "<end>", "<name>", "<names>", "[key]"  # not keys
Model = TypeVar("Model", bound=PortfolioSpec)


def validate(diagnostics: Diagnostics, model: type[Model]) -> Model | None:
    """None if the document does not fit the format. Whatever is wrong goes to `diagnostics`."""
    document = diagnostics.document
    spec = None
    version = document.data.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:  # its other keys may be unknown too
        raise document.error(("format",), f"this version reads format {FORMAT}. Upgrade microgrid-testbed.")
    try:
        spec = model.model_validate(document.data)
    except ValidationError as error:
        # A default that follows another key is no fault of its own where that key is wrong.
        errors = [each for each in error.errors() if each["type"] != "default_factory_not_called"]
        found = [(_key(details), details) for details in errors]
        # A required key that is only misspelt is one fault, not two.
        meant = {
            (*key[:-1], name)
            for key, details in found
            if details["type"] == "extra_forbidden"
            for name in get_close_matches(str(key[-1]).casefold(), _known_keys(model, key[:-1]), n=1)
        }
        for key, details in found:
            if details["type"] != "missing" or key not in meant:
                diagnostics.add(key, _problem(model, key, details))
    _require_unique(diagnostics, (), MEMBERS, {})
    for key, microgrid in document.items(("microgrids",)):
        _require_unique(diagnostics, key, _UNITS, {LOAD: "the microgrid's load"})
        if spec and not any(microgrid.get(kind) for kind in (LOAD, *_UNITS, "address")):
            diagnostics.add(
                key, "a microgrid needs a load or at least one unit, or the address that serves it."
            )
    return spec


def wording(error: ValidationError, model: type[Spec]) -> list[str]:
    """The faults of keys that were given outside a document."""
    found = ((_key(details), details) for details in error.errors())
    return [f"{dotted_key(key)} = {each['input']!r}: {_problem(model, key, each)}" for key, each in found]


def _key(details: ErrorDetails) -> Key:
    key = tuple(part for part in details["loc"] if part not in _FORMS)
    cause = details.get("ctx", {}).get("error")
    return (*key, cause.key) if isinstance(cause, KeyFaultError) else key


def _problem(model: type[Spec], key: Key, details: ErrorDetails) -> str:
    kind = details["type"]
    context = details.get("ctx", {})
    value = details["input"]
    if "error" in context:
        problem = str(context["error"])
    elif kind == "extra_forbidden" and len(key) == 1 and key[0] in ScenarioSpec.model_fields:
        problem = "this belongs in the AGS's scenario, not in an owner's file"
    elif kind == "extra_forbidden" and key[0] == "events" and key[-1] in MarketSpec.model_fields:
        problem = "the day-ahead market has closed by then. Change shortage_price and surplus_price"
    elif kind == "extra_forbidden":
        if value is None and str(key[-1]).isdecimal():  # YAML has split a number at its decimal comma
            hint = "Write numbers with a decimal point."
        else:
            hint = suggestion(str(key[-1]), _known_keys(model, key[:-1]))
        problem = f"unknown key. {hint}"
    elif kind == "missing":
        problem = "this key is required"
    elif details["loc"][-1] == "<number>":
        problem = "must be a number, a list with a value for each step, or {file, column}"
    elif kind == "too_short":
        problem = "must not be empty"
    elif kind == "too_long":
        problem = f"has {context['actual_length']:,} items; the limit is {context['max_length']:,}"
    elif kind in ("model_type", "dict_type"):
        problem = "must be a mapping of keys to values"
    else:
        problem = (
            details["msg"].replace("Input should be a valid", "must be a").replace("Input should", "must")
        )
        problem = problem.replace("a integer", "a whole number").replace("a boolean", "true or false")
    if kind == "float_type" and isinstance(value, str) and value.replace(",", "", 1).lstrip("-").isdecimal():
        problem += ". Write numbers " + ("with a decimal point" if "," in value else "without quotes")
    return problem if problem.endswith((".", "?")) else problem + "."


def _known_keys(model: type[Spec], key: Key) -> list[str]:
    is_own_name = False  # whether the next part is the user's name for an entry, as under `components`
    for part in key:
        if isinstance(part, str) and not is_own_name:
            model = next(models_in(_fields(model)[part].annotation))
            is_own_name = part in ("components", "entities")
        else:
            is_own_name = False
    return list(_fields(model))


def _fields(model: type[Spec]) -> dict[str, Any]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


def _require_unique(diagnostics: Diagnostics, at: Key, kinds: tuple[str, ...], taken: dict[str, str]) -> None:
    for kind in kinds:
        for key, item in diagnostics.document.items((*at, kind)):
            if isinstance(item.get("name"), str | int):
                name = str(item["name"])
                if name in taken:
                    diagnostics.add((*key, "name"), f"this name is taken by {taken[name]}.")
                taken.setdefault(name, f"{kind}[{key[-1]}]")
