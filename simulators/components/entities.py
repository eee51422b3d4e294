"""Creating a component's entities in mosaik, and finding those that a connection means."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from controllers.errors import SimulatorError, printable
from scenarios.components.wiring import Component, Variable
from scenarios.errors import InputError, suggestion
from scenarios.spec.components import EntitySpec
from simulators.components.boundary import GATE

_MOST_LISTED = 8


@dataclass(frozen=True)
class Entities:
    """Those of one component, by name. A child of an entity that the scenario names is PARENT.CHILD."""

    label: str
    by_name: Mapping[str, Any]

    def find(self, given: Variable, is_input: bool) -> dict[Variable, Any]:
        """Each entity that is meant, by its own variable. An attribute's name may hold dots."""
        parts = given.path.split(".")
        readings = [
            Variable(given.component, ".".join(parts[k:]), ".".join(parts[:k]) or None)
            for k in range(len(parts))
        ]
        for variable in given, *readings:
            candidates = self._named(variable.entity).items()
            having = {name: each for name, each in candidates if variable.name in _attributes(each, is_input)}
            if having:
                break
        else:
            raise InputError(self._lacks(given, is_input))
        if len(having) > 1 and variable.entity is None:
            first = Variable(variable.component, variable.name, next(iter(having)))
            raise InputError(
                f"{len(having)} entities of {self.label} have {variable.name}: {_listed(having)}. "
                f"Name one, as in {first}, or all, as in {variable.component}.*.{variable.name}."
            )
        is_only = len(self.by_name) == 1
        return {
            Variable(variable.component, variable.name, None if is_only else name): entity
            for name, entity in having.items()
        }

    def _named(self, pattern: str | None) -> Mapping[str, Any]:
        if pattern is None:
            return self.by_name
        expression = ".*".join(map(re.escape, pattern.split("*")))
        return {name: entity for name, entity in self.by_name.items() if re.fullmatch(expression, name)}

    def _lacks(self, variable: Variable, is_input: bool) -> str:
        entities, attribute = self._named(variable.entity), variable.name
        if not entities:
            return (
                f"{self.label} has no entity {variable.entity!r}. Its entities are {_listed(self.by_name)}."
            )
        sets = (_attributes(entity, is_input) for entity in entities.values())
        known = sorted({str(name) for each in sets if isinstance(each, frozenset) for name in each})
        models = " or ".join(dict.fromkeys(entity.type for entity in entities.values()))
        hint = suggestion(attribute, known) if known else f"It has no {'inputs' if is_input else 'outputs'}."
        return f"{self.label} has no attribute {attribute!r} in its model {models}. {hint}"


async def create_entities(component: Component, factory: Any, wanted: Mapping[str, EntitySpec]) -> Entities:
    """`wanted` has each entity's name. Under the empty name, `count` are made, and keep their own ids."""
    by_name: dict[str, Any] = {}
    for name, spec in wanted.items():
        model = _model(component, factory, spec)
        try:
            created = await model.create(1 if name else component.spec.count, **spec.model_params)
        except (SimulatorError, InputError):
            raise
        except Exception as error:  # mosaik's checks of the reply raise several kinds
            raise SimulatorError(f"{component.label} sent a malformed reply: {printable(error)}") from None
        for entity in created:
            by_name[name or str(entity.eid)] = entity
            for child in () if component.is_short_form else _descendants(entity):
                by_name[f"{name}.{child.eid}" if name else str(child.eid)] = child
    return Entities(component.label, by_name)


def _model(component: Component, factory: Any, spec: EntitySpec) -> Any:
    described = factory.meta["models"]
    public = [name for name, model in described.items() if model.get("public", True) and name != GATE]
    name = spec.model or (public[0] if len(public) == 1 else "")
    if name not in public:
        problem = f"has no model {name!r}" if name else "needs a `model`"
        raise InputError(f"{component.label} {problem}. {suggestion(name, public)}")
    model = factory.models[name]
    if component.is_short_form:  # it takes parameters that the simulator does not declare
        model.params |= spec.model_params.keys()
    for key in sorted(spec.model_params.keys() - model.params):
        hint = suggestion(key, sorted(model.params)) if model.params else "It takes none."
        raise InputError(f"{component.label} takes no {key!r} in the model_params of {name}. {hint}")
    return model


def _descendants(entity: Any) -> Iterator[Any]:
    for child in entity.children:
        yield child
        yield from _descendants(child)


def _attributes(entity: Any, is_input: bool) -> Any:
    return entity.model_mock.input_attrs if is_input else entity.model_mock.output_attrs


def _listed(names: Mapping[str, Any]) -> str:
    shown = list(names)[:_MOST_LISTED]
    return ", ".join(shown) + (f" and {len(names) - len(shown)} more" if len(names) > len(shown) else "")
