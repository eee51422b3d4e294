"""What the testbed tells its components in each stage of a step, and what it takes from them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from controllers.errors import SimulatorError
from scenarios.arrays import Floats
from scenarios.components.ports import Port, Stage
from scenarios.components.wiring import Link, SeriesEnd, Variable
from scenarios.model.profile import Profile
from scenarios.scenario import Portfolio
from simulators.components.boundary import END, MAX, MEAN, MIN, Watched
from simulators.components.port_values import PortValues, StepData
from simulators.components.real_units import RealUnit, Response
from simulators.components.world import ComponentWorld

_ROUNDING_KW = 1e-6


@dataclass
class Recording:
    """The watched variables of one stage, in the steps so far."""

    watched: Sequence[Watched]
    steps: list[Floats] = field(default_factory=list)  # each as [statistic, variable]

    def __post_init__(self) -> None:
        self.column = {each.variable: k for k, each in enumerate(self.watched)}


class Exchange:
    """Steps are counted from the start of the run. Each stage of each step is taken once, in order.

    Only the stage AHEAD may run before the others.
    """

    def __init__(self, portfolio: Portfolio, world: ComponentWorld, drawn: Floats) -> None:
        """`drawn` has each profile's level, as it would be without a component."""
        self.portfolio = portfolio
        self._world = world
        self.parts = world.parts
        self.wiring = wiring = world.parts.wiring
        self.variables = world.assembled.variables
        self._values = PortValues(portfolio, drawn)
        self._stages = {name: wiring.stage(name) for name in wiring.components}
        self.unknown: dict[Link, int] = {}  # the first step in which a link's port had no value
        self.peak_kw = dict.fromkeys(wiring.driven_profiles, 0.0)
        self._ahead = 0  # the steps that the stage AHEAD has taken
        # The delayed links from the testbed: by the stage in which each is read, and what it was last.
        self._delayed: dict[Stage, list[Link]] = {stage: [] for stage in Stage}
        self._before: dict[Link, float | None] = {}
        for link in wiring.links:
            if link.delay_s and not isinstance(link.source, Variable):
                self._delayed[wiring.known(replace(link, delay_s=0))].append(link)
                self._before[link] = None if link.initial is None else float(link.initial)
        self.recordings = {
            stage: Recording(list(parts.watched.values())) for stage, parts in world.assembled.stages.items()
        }
        microgrids = {microgrid.name: microgrid for microgrid in portfolio.microgrids}
        self._real_units = {
            (owner, name): RealUnit(microgrids[owner], name, self.label_of(*ports.values()))
            for (owner, name), ports in wiring.real_units.items()
        }
        self._is_told = {port.member for port in wiring.driven if wiring.is_told_set_point(port)}
        ends = (link.target for link in world.assembled.at_start if isinstance(link.target, Port))
        self._told_soc_at_start = {port.member for port in ends if port.name == "soc_percent"}
        self._responses: dict[str, dict[int, Response]] = {}
        self.set_kw: dict[tuple[str, str], list[float]] = {member: [] for member in self._real_units}

    @property
    def is_whole(self) -> bool:
        """Whether the components have taken every step, which for a plan they need not."""
        return self._ahead == self.portfolio.clock.steps

    def label_of(self, *ports: Port) -> str:
        """Names the components that drive these ports."""
        names = (self.variables[link][0].component for port in ports for link in self.wiring.driven[port])
        return " and ".join(dict.fromkeys(self.wiring.components[name].label for name in names))

    def recording_of(self, variable: Variable) -> Recording:
        return self.recordings[self._stages[variable.component]]

    def begin_step(self, step: int, data: StepData) -> None:
        """Once the step is planned."""
        self._foresee(step + 1)
        self._advance(Stage.START, step, data)

    def available_kw(self, profile: Profile, step: int) -> float:
        """Of a profile that is driven. The step must have begun, unless its components can run ahead."""
        port = self.wiring.driven_profiles[profile.key]
        self._foresee(step + 1)
        kw = self._at(port, step)
        most_kw = profile.max_level * profile.kw_per_level
        is_clipped = any(link.clip for link in self.wiring.driven[port])
        if not is_clipped and not -_ROUNDING_KW <= kw <= most_kw + _ROUNDING_KW:
            problem = f"That is above rated_kw = {most_kw:g}: check its `unit`"
            if kw < 0:
                problem = "Consumption and output both count as positive: a `scale` of -1 turns the sign"
            when = self.portfolio.clock.label(step)
            raise SimulatorError(f"{self.label_of(port)} gave {kw:.6g} kW in {when}. {problem}")
        self.peak_kw[profile.key] = max(self.peak_kw[profile.key], kw)
        return min(max(kw, 0.0), most_kw)

    def send_set_points(self, step: int, data: Callable[[], StepData]) -> None:
        """`data` gives the step as the units' simple models would take it."""
        if Stage.SET not in self.recordings and not self._real_units and not self._delayed[Stage.SET]:
            return
        as_set = data()
        self._advance(Stage.SET, step, as_set)
        when = self.portfolio.clock.label(step)
        self._responses = {}
        for member, unit in self._real_units.items():
            response = Response(
                **{name: self._at(port, step) for name, port in self.wiring.real_units[member].items()}
            )
            set_kw = float(as_set.readings[member[0]].power_kva[unit.row].real)
            self.set_kw[member].append(set_kw)
            unit.require_possible(response, set_kw if member in self._is_told else None, when)
            self._responses.setdefault(member[0], {})[unit.row] = response

    def responses(self, microgrid: str) -> Mapping[int, Response]:
        """To the last set-points, by the unit's row."""
        return self._responses.get(microgrid, {})

    def end_step(self, step: int, data: StepData) -> None:
        """Once the plant and the grid have taken the step."""
        for member, unit in self._real_units.items():
            soc_percent = self._values.soc_percent(member, data)
            if soc_percent is not None:
                unit.require_possible_soc(soc_percent, self.portfolio.clock.label(step))
                if step == 0 and member not in self._told_soc_at_start:
                    unit.require_same_start(soc_percent)
        self._advance(Stage.END, step, data)

    def _foresee(self, end: int) -> None:
        while self._ahead < end:
            self._advance(Stage.AHEAD, self._ahead, StepData())
            self._ahead += 1

    def _advance(self, stage: Stage, step: int, data: StepData) -> None:
        if stage in self.recordings:
            values = {}
            for link in self._world.assembled.stages[stage].sources:
                value = self._before[link] if link.delay_s else self._value(link, step, data)
                values[link] = value if value is None else self._converted(link, value)
            self.recordings[stage].steps.append(self._world.advance(stage, values))
        for link in self._delayed[stage]:
            value = self._value(link, step, data)
            if not math.isnan(value):  # a component would make anything of NaN, so the last value holds
                self._before[link] = value

    def _value(self, link: Link, step: int, data: StepData) -> Any:
        if isinstance(link.source, SeriesEnd):
            return float(self.portfolio.series[link.source.key][step])
        assert isinstance(link.source, Port)
        value = self._values.of(link.source, step, data)
        if math.isnan(value):
            self.unknown.setdefault(link, step)
        return value

    def _converted(self, link: Link, value: float) -> float:
        convert = self.parts.units[link].convert
        return value if convert.changes_nothing else convert(value)

    def _at(self, port: Port, step: int) -> float:
        """What the links into a port add up to."""
        total = 0.0
        for link in self.wiring.driven[port]:
            convert = self.parts.units[link].convert
            for variable in self.variables[link]:
                if link.delay_s and step == 0:
                    total += convert(link.initial)
                    continue
                recording = self.recording_of(variable)
                given_in = step - 1 if link.delay_s else step
                statistics = recording.steps[given_in][:, recording.column[variable]]
                if port.name == "p_max_kw":  # a scale of -1 turns the most into the least
                    total += min(convert(statistics[MIN]), convert(statistics[MAX]))
                else:
                    total += convert(statistics[END if port.name == "soc_percent" else MEAN])
        return float(total)
