"""A user's own MGCC: what it is shown, and the checks on what it returns.

docs/how-to/plugins.md is the interface. Everything handed over is a copy, so a plug-in cannot alter
the run by it.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np

from controllers.errors import SimulatorError, blamed
from controllers.protocol import codec
from controllers.protocol.messages import OPTIONAL_REQUESTS, Reply, Request
from scenarios.arrays import Floats
from scenarios.errors import suggestion
from scenarios.model.microgrid import LOAD, Microgrid
from scenarios.model.set_points import SetPoints

Message = dict[str, Any]


@dataclass(frozen=True)
class MgccView:
    """Mappings go by the units' names. Measurements are of the step before, and empty in a day's first."""

    name: str
    step: int
    time: datetime
    units: dict[str, dict[str, Any]]
    forecast_kw: dict[str, Floats]
    soc_percent: dict[str, float]
    measured_kw: dict[str, float]
    tripped: list[str]
    demand: dict[str, dict[str, Any]] = field(default_factory=dict)  # of each charger and heat pump


class OwnMgcc:
    METHODS = "answer", "set_points"

    def __init__(self, plugin: Any, name: str) -> None:
        self._plugin = plugin
        self._who = f"the MGCC {type(plugin).__name__} of {name}"
        self.accepts = self._accepted()

    def _accepted(self) -> tuple[str, ...]:
        """The optional requests that it may be sent. A plug-in that answers has to name them."""
        if not hasattr(self._plugin, "answer"):
            return OPTIONAL_REQUESTS
        named = getattr(self._plugin, "accepts", ())
        if not isinstance(named, list | tuple | set):
            return ()
        return tuple(kind for kind in OPTIONAL_REQUESTS if kind in named)

    def answer(self, view: MgccView, request: Request, built_in: Callable[[Request], Reply]) -> Reply:
        if not hasattr(self._plugin, "answer"):
            return built_in(request)

        def default(message: Message) -> Message:
            return _as_message(built_in(codec.from_fields(message, codec.REQUESTS)))

        with blamed(self._who):
            answer = self._plugin.answer(view, _as_message(request), default)
        try:
            reply: Reply = codec.from_fields(answer, codec.REPLIES)
        except codec.MalformedError as error:
            raise SimulatorError(f"{self._who} gave a malformed reply: {error}") from None
        return reply

    def set_points(self, view: MgccView, microgrid: Microgrid, planned: SetPoints) -> SetPoints:
        if not hasattr(self._plugin, "set_points"):
            return planned
        rows = {name: row for row, name in enumerate(microgrid.unit_names) if name != LOAD}
        values = {"p_kw": planned.p_kw.copy(), "q_kvar": planned.q_kvar.copy()}
        shown = {
            name: {"p_kw": float(planned.p_kw[row]), "q_kvar": float(planned.q_kvar[row])}
            for name, row in rows.items()
        }
        with blamed(self._who):
            chosen = self._plugin.set_points(view, shown)
        if not isinstance(chosen, Mapping) or not all(isinstance(own, Mapping) for own in chosen.values()):
            raise SimulatorError(f"{self._who} must return set-points as it gets them, not {chosen!r:.60}")
        for name, own in chosen.items():
            for key, value in own.items():
                if name not in rows:
                    hint = suggestion(str(name), rows)
                    raise SimulatorError(f"{self._who} set {name!r}, which is no unit. {hint}")
                if key not in values or not isinstance(value, Real) or np.isnan(float(value)):
                    raise SimulatorError(
                        f"{self._who} set {key!r} of {name} to {value!r:.40}. Set p_kw or q_kvar to a number"
                    )
                values[key][rows[name]] = value
        # A unit whose power was changed is wanted on if that power is positive, and may miss its demand.
        p_kw = values["p_kw"][microgrid.dispatchable_rows]
        is_kept = p_kw == planned.p_kw[microgrid.dispatchable_rows]
        on = np.where(is_kept, planned.on, p_kw > 0)
        relaxed_kw = np.where(is_kept, planned.relaxed_kw, np.inf)
        return replace(planned, p_kw=values["p_kw"], q_kvar=values["q_kvar"], on=on, relaxed_kw=relaxed_kw)


def _as_message(message: Any) -> Message:
    return {"kind": type(message).__name__, **asdict(message)}
