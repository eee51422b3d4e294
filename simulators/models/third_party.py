"""Someone else's mosaik simulator as the source of a member's actual power.

It keeps its own clock, in seconds from the start of the run, and lives through all its days. A day's world
has neither, so the simulator is stepped from here, one 15-minute step at a time.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from controllers.errors import SimulatorError, blamed
from scenarios.clock import STEP_S, STEPS_PER_HOUR, Clock
from scenarios.errors import InputError, suggestion
from scenarios.spec.plugins import SimulatorSpec

Call = Callable[..., Any]  # a method's name, and its arguments
_TO_KW = {"W": 1e-3, "kW": 1.0, "MW": 1e3}


def local_calls(name: str, simulator: Any) -> Call:
    """As mosaik calls a simulator in its own process, one of API version 2 too."""

    def call(method: str, /, *args: object, **kwargs: object) -> Any:
        with blamed(name):
            function = getattr(simulator, method)
            if method == "init":
                simulator.time_resolution, takes = kwargs["time_resolution"], inspect.signature(function)
                open_ended = any(p.kind == p.VAR_KEYWORD for p in takes.parameters.values())
                if "time_resolution" not in takes.parameters and not open_ended:
                    del kwargs["time_resolution"]
            if not inspect.isgenerator(result := function(*args, **kwargs)):
                return result
            try:
                next(result)
            except StopIteration as finished:
                return finished.value
        raise SimulatorError(f"{name} made a call of its own to mosaik, which is not supported")

    return call


class ThirdPartySimulator:
    """Each value holds until the simulator's next step. A step of the run gets their mean over time."""

    def __init__(
        self, name: str, call: Call, spec: SimulatorSpec, fill: Callable[[Any], Any], clock: Clock
    ) -> None:
        self.name, self._call, self._spec, self._clock = name, call, spec, clock
        self._ticks = round(STEP_S / spec.time_resolution)  # in a step
        self._until, self._now, self._next, self._kw = self._ticks * clock.steps, 0, 0, math.nan
        self.doubt: str | None = None
        meta = call("init", "source", time_resolution=spec.time_resolution, **fill(spec.params))
        if not isinstance(meta, Mapping) or not isinstance(models := meta.get("models"), Mapping):
            raise SimulatorError(f"{name} sent a malformed reply: {meta!r:.60} is no description of models")
        self._is_old = str(meta.get("api_version", "1")).split(".")[0] in ("1", "2")
        self._entity = self._create(models, fill(spec.model_params))
        call("setup_done")

    def power_kw(self, step: int, _: float) -> float:
        time, end, energy = step * self._ticks, (step + 1) * self._ticks, 0.0
        while time < end:
            if self._next <= time:
                self._step()
            energy += self._kw * (min(self._next, end) - time)
            time = min(self._next, end)
        return energy / self._ticks

    def _create(self, models: Mapping[str, Any], params: dict[str, Any]) -> str:
        spec = self._spec
        public = [key for key, model in models.items() if isinstance(model, Mapping) and model.get("public")]
        if (model := spec.model or (public[0] if len(public) == 1 else "")) not in public:
            problem = f"has no model {model!r}" if model else "needs a `model`"
            raise InputError(f"{self.name} {problem}. {suggestion(model, public)}")
        if spec.attribute not in (attributes := list(map(str, models[model].get("attrs", ())))):
            hint = suggestion(spec.attribute, attributes)
            raise InputError(f"{self.name} has no attribute {spec.attribute!r} in its model {model}. {hint}")
        match self._call("create", 1, model, **params):
            case [{"eid": str(entity)}]:
                return entity
            case other:
                raise SimulatorError(f"{self.name} sent a malformed reply: {other!r:.60} is not one entity")

    def _step(self) -> None:
        spec, before, now = self._spec, self._now, self._next
        when = f"in {self._clock.label(now // self._ticks)}"
        following = self._call("step", now, {}, *[self._until] * (not self._is_old))
        if following is not None and not (isinstance(following, Real) and now < float(following) < math.inf):
            advice = ". If it has shorter steps, lower its time_resolution"
            raise SimulatorError(
                f"{self.name} named {following!r:.40} as its next time at {now}, {when}{advice}"
            )
        self._now, self._next = now, self._until if following is None else math.ceil(float(following))
        data = self._call("get_data", {self._entity: [spec.attribute]})
        if not isinstance(data, Mapping) or not isinstance(values := data.get(self._entity, {}), Mapping):
            raise SimulatorError(f"{self.name} sent a malformed reply: {data!r:.60} is no data by entity")
        if spec.attribute in values or now == 0:  # one that is driven by events says only what is new
            value = values.get(spec.attribute)
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise SimulatorError(
                    f"{self.name} gave {value!r:.40} as {spec.attribute} {when}, not a number"
                )
            self._kw = float(value) * _TO_KW[spec.unit] * spec.scale
        if self._next >= self._until and self._until - now > max(now - before, STEPS_PER_HOUR * self._ticks):
            self.doubt = (
                f"{self.name} took its last step {when}. Its {self._kw:.4g} kW then hold to the end of the "
                "run."
            )
