"""What the controls can do to one scenario, and the overrides that a state of them stands for."""

from dataclasses import dataclass
from typing import Any

from scenarios.errors import InputError
from scenarios.plugins.references import extensions
from scenarios.scenario import Scenario
from scenarios.spec.policies import POLICIES
from testbed.classroom.settings import (
    ERROR_PERCENT,
    MOST_EVENTS,
    MOST_SEED,
    RATING_PERCENT,
    AddedEvent,
    AddedKind,
    Settings,
)

_REPLAN_MIN = 15, 30, 60, 120, 240, 360, 720
_CLOUD_FACTOR = 0.2
_ACTIVATION_SHARE = 0.1  # of the microgrids' ratings, where the market asks for no minimum


@dataclass(frozen=True)
class EventChoice:
    label: str
    keys: dict[str, Any]  # of the event, without its time


class Controls:
    def __init__(self, scenario: Scenario) -> None:
        _require_suitable(scenario)
        self._scenario = scenario
        self._spec = spec = scenario.spec
        self._policies = {
            name: policy for name, policy in POLICIES.items() if spec.plugins.policy or not policy.is_plugin
        }
        self._realtime = ["none", "local", "feedback", *(["custom"] if spec.plugins.realtime else [])]
        self._replan_min = sorted({*_REPLAN_MIN, spec.control.replan_every_min})
        self._most_seed = max(MOST_SEED, spec.seed)
        self._events = _event_choices(scenario)
        drawn = [profile for profile in scenario.profiles if profile.key not in scenario.actual_levels]
        is_given = [
            pump.actual_outdoor_c is not None for each in spec.microgrids for pump in each.heat_pumps or ()
        ]
        has_drawn_weather = spec.forecast_error.temperature is not None and not all(is_given)
        self._has_drawn_errors = has_drawn_weather or any(profile.is_uncertain for profile in drawn)
        has_given_errors = bool(scenario.actual_levels) or any(is_given)
        self._has_errors = (self._has_drawn_errors or has_given_errors) and not scenario.issues
        has_drawn_events = any(event.per_day or event.kind == "messages" for event in spec.events)
        has_skill = any(profile.error.skill for profile in scenario.profiles)
        self._has_other_draws = bool(
            has_drawn_events or has_skill or spec.forecast_error.imbalance_price or spec.components
        )

    @property
    def initial(self) -> Settings:
        control = self._spec.control
        return Settings(
            policy=control.policy,
            pricing=control.switches.pricing,
            realtime=control.switches.realtime,
            margins=control.switches.uses_margins,
            replan_every_min=control.replan_every_min,
            error_percent=100,
            seed=self._spec.seed,
            rating_percent=100,
            events=[],
        )

    def offered(self) -> dict[str, Any]:
        """What the page builds its controls from."""
        policies = [
            {
                "name": name,
                "description": policy.description,
                "switches": {
                    "pricing": policy.pricing,
                    "realtime": policy.realtime,
                    "margins": policy.uses_margins,
                },
                "coordinated": policy.coordinated,
                "replans": policy.replans,
            }
            for name, policy in self._policies.items()
        ]
        return {
            "initial": self.initial.model_dump(),
            "clock": [f"{time:%H:%M}" for time in self._scenario.clock.times],
            "policies": policies,
            "realtime": self._realtime,
            "replanMin": self._replan_min,
            "errorPercent": ERROR_PERCENT if self._has_errors else None,
            "mostSeed": self._most_seed if self._has_drawn_errors or self._has_other_draws else None,
            "ratingPercent": RATING_PERCENT,
            "events": {kind: [each.label for each in choices] for kind, choices in self._events.items()},
            "mostEvents": MOST_EVENTS,
        }

    def overrides(self, settings: Settings) -> dict[str, Any]:
        """Equal for two states that differ only in what has no effect. Raises InputError if out of bounds."""
        self._require_offered(settings)
        spec = self._spec
        policy = self._policies[settings.policy]
        switches: dict[str, tuple[object, object]] = {"realtime": (settings.realtime, policy.realtime)}
        if policy.coordinated:
            switches["pricing"] = settings.pricing, policy.pricing
            switches["margins"] = settings.margins, policy.uses_margins
        overrides: dict[str, Any] = {"control.policy": policy.name}
        overrides |= {f"control.{name}": None for name in ("pricing", "realtime", "margins")}
        overrides |= {f"control.{name}": given for name, (given, usual) in switches.items() if given != usual}
        if policy.replans:
            overrides["control.replan_every_min"] = settings.replan_every_min
        if self._has_errors and settings.error_percent != 100:
            scale = 1.0 if spec.forecast_error.scale is None else spec.forecast_error.scale
            overrides["forecast_error.scale"] = scale * settings.error_percent / 100
        if self._has_other_draws or (self._has_drawn_errors and overrides.get("forecast_error.scale") != 0):
            overrides["seed"] = settings.seed
        if settings.rating_percent != 100:
            factor = spec.network.line_rating_factor or 1.0
            overrides["network.line_rating_factor"] = factor * settings.rating_percent / 100
        if settings.events:
            own = [event.model_dump(exclude_none=True) for event in spec.events]
            added = sorted({(event.step, event.kind, event.choice) for event in settings.events})
            overrides["events"] = own + [self._event(*each) for each in added]
        return overrides

    def _event(self, step: int, kind: AddedKind, choice: int) -> dict[str, Any]:
        return {
            "kind": kind,
            "at": f"{self._scenario.clock.times[step]:%H:%M}",
            **self._events[kind][choice].keys,
        }

    def _require_offered(self, settings: Settings) -> None:
        checks = {
            "policy": settings.policy in self._policies,
            "realtime": settings.realtime in self._realtime,
            "replan_every_min": settings.replan_every_min in self._replan_min,
            "seed": settings.seed <= self._most_seed,
            "events": all(map(self._is_offered, settings.events)),
        }
        for name, is_offered in checks.items():
            if not is_offered:
                raise InputError(f"{name}: the page does not offer this.")

    def _is_offered(self, event: AddedEvent) -> bool:
        return event.step < self._scenario.clock.steps and event.choice < len(self._events[event.kind])


def _require_suitable(scenario: Scenario) -> None:
    document, spec = scenario.document, scenario.spec
    if spec.time.days > 1:
        raise document.error(("time", "days"), "the classroom page plays one day. Add --set time.days=1.")
    served = [("microgrids", k, "address") for k, each in enumerate(spec.microgrids) if each.address]
    connected = [key for key, each in extensions(spec).items() if getattr(each, "connect", None)]
    for key in (*served, *connected):
        raise document.error(key, "another process serves one run, and the classroom page makes many.")


def _event_choices(scenario: Scenario) -> dict[AddedKind, list[EventChoice]]:
    """A kind has none where the scenario has nothing that it could happen to."""
    microgrids = scenario.microgrids
    has_solar = any(profile.kind == "solar" for profile in scenario.profiles)
    cloud = EventChoice(f"PV at {100 * _CLOUD_FACTOR:g} %", {"factor": _CLOUD_FACTOR, "duration_min": 60})
    trips = [
        EventChoice(
            f"{microgrid.name} {unit.name}",
            {"microgrid": microgrid.name, "unit": unit.name, "duration_min": 120},
        )
        for microgrid in microgrids
        for unit in microgrid.units
        if unit.can_trip
    ]
    rated_kw = sum(unit.rating_kw[1] for microgrid in microgrids for unit in microgrid.units)
    sizes_kw = [
        float(f"{least.max() or _ACTIVATION_SHARE * rated_kw:.2g}")
        for least in scenario.market.min_reserve_kw
    ]
    activations = [
        EventChoice(f"{way} {kw:g} kW", {"kw": sign * kw, "duration_min": 60})
        for way, sign, kw in zip(("Up", "Down"), (1, -1), sizes_kw, strict=True)
        if kw
    ]
    links = [EventChoice(each.name, {"microgrid": each.name, "duration_min": 120}) for each in microgrids]
    return {
        "cloud": [cloud] if has_solar else [],
        "trip": trips,
        "activation": activations,
        "unreachable": links,
    }
