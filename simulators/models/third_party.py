"""Someone else's mosaik simulator as the source of a member's actual power.

It keeps its own clock, in seconds from the start of the run, and runs through all its days. The mosaik
world of one day has neither, so the simulator is stepped from here, one step of the run at a time.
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
    """Calls to a simulator in this process, made as mosaik makes them, to one of API version 2 too."""

    def call(method: str, /, *args: object, **kwargs: object) -> Any:
        with blamed(name):
            function = getattr(simulator, method)
            if method == "init":
                simulator.time_resolution = kwargs["time_resolution"]
                if not _accepts(function, "time_resolution"):
                    del kwargs["time_resolution"]
            result = function(*args, **kwargs)
            if not inspect.isgenerator(result):
                return result
            try:
                next(result)
            except StopIteration as finished:
                return finished.value
        raise SimulatorError(f"{name} made a call of its own to mosaik, which is not supported")

    return call


def _accepts(function: Callable[..., Any], keyword: str) -> bool:
    parameters = inspect.signature(function).parameters
    return keyword in parameters or any(each.kind == each.VAR_KEYWORD for each in parameters.values())


class ThirdPartySimulator:
    """Each value holds until the simulator's next step. A step of the run gets their mean over time."""

    def __init__(
        self, name: str, call: Call, spec: SimulatorSpec, fill: Callable[[Any], Any], clock: Clock
    ) -> None:
        self.name = name
        self._call = call
        self._spec = spec
        self._clock = clock
        # Times are in ticks, the simulator's own unit.
        self._ticks = round(STEP_S / spec.time_resolution)  # in a step
        self._until = self._ticks * clock.steps
        self._now = 0
        self._next = 0
        self._kw = math.nan
        self.doubt: str | None = None  # a warning for the results
        meta = call("init", "source", time_resolution=spec.time_resolution, **fill(spec.params))
        models = meta.get("models") if isinstance(meta, Mapping) else None
        if not isinstance(models, Mapping):
            raise SimulatorError(f"{name} sent a malformed reply: {meta!r:.60} is no description of models")
        major_version = str(meta.get("api_version", "1")).split(".")[0]
        self._takes_max_advance = major_version not in ("1", "2")
        self._entity = self._create(models, fill(spec.model_params))
        call("setup_done")

    def power_kw(self, step: int, _: float) -> float:
        """The mean power in a step of the run."""
        time = step * self._ticks
        end = time + self._ticks
        energy = 0.0  # in kW times ticks
        while time < end:
            if self._next <= time:
                self._step()
            held_until = min(self._next, end)
            energy += self._kw * (held_until - time)
            time = held_until
        return energy / self._ticks

    def _create(self, models: Mapping[str, Any], params: dict[str, Any]) -> str:
        """Create one entity, and return its id."""
        spec = self._spec
        public = [key for key, model in models.items() if isinstance(model, Mapping) and model.get("public")]
        model = spec.model or ""
        if not model and len(public) == 1:
            [model] = public
        if model not in public:
            problem = f"has no model {model!r}" if model else "needs a `model`"
            raise InputError(f"{self.name} {problem}. {suggestion(model, public)}")
        attributes = list(map(str, models[model].get("attrs", ())))
        if spec.attribute not in attributes:
            hint = suggestion(spec.attribute, attributes)
            raise InputError(f"{self.name} has no attribute {spec.attribute!r} in its model {model}. {hint}")
        match self._call("create", 1, model, **params):
            case [{"eid": str(entity)}]:
                return entity
            case other:
                raise SimulatorError(f"{self.name} sent a malformed reply: {other!r:.60} is not one entity")

    def _step(self) -> None:
        """Step the simulator at the time that it last asked for, and read its power."""
        before, now = self._now, self._next
        when = f"in {self._clock.label(now // self._ticks)}"
        arguments = [now, {}]
        if self._takes_max_advance:
            arguments.append(self._until)
        following = self._call("step", *arguments)
        if following is not None and not (isinstance(following, Real) and now < float(following) < math.inf):
            advice = ". If it has shorter steps, lower its time_resolution"
            raise SimulatorError(
                f"{self.name} named {following!r:.40} as its next time at {now}, {when}{advice}"
            )
        self._now = now
        self._next = self._until if following is None else math.ceil(float(following))
        self._read_power(when)
        is_last = self._next >= self._until
        if is_last and self._until - now > max(now - before, STEPS_PER_HOUR * self._ticks):
            self.doubt = (
                f"{self.name} took its last step {when}. Its {self._kw:.4g} kW then hold to the end of the "
                "run."
            )

    def _read_power(self, when: str) -> None:
        spec = self._spec
        data = self._call("get_data", {self._entity: [spec.attribute]})
        values = data.get(self._entity, {}) if isinstance(data, Mapping) else None
        if not isinstance(values, Mapping):
            raise SimulatorError(f"{self.name} sent a malformed reply: {data!r:.60} is no data by entity")
        if spec.attribute not in values and self._now > 0:  # an event-based one says only what is new
            return
        value = values.get(spec.attribute)
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise SimulatorError(f"{self.name} gave {value!r:.40} as {spec.attribute} {when}, not a number")
        self._kw = float(value) * _TO_KW[spec.unit] * spec.scale
