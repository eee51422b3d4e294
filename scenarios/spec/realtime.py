"""The keys of `control.local`: the curves and the tap relay of local real-time control."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from scenarios.spec.fields import Fraction, KeyFaultError, Name, Spec

Voltage = Annotated[float, Field(gt=0, le=2)]


def _require_curve(v_pu: list[float], values: list[float], key: str) -> None:
    if len(v_pu) < 2 or sorted(set(v_pu)) != v_pu:
        raise KeyFaultError("v_pu", "must be two or more voltages, each above the one before")
    if len(values) != len(v_pu):
        raise KeyFaultError(key, f"must have a value for each of the {len(v_pu)} voltages in v_pu")
    if sorted(values, reverse=True) != values:
        raise KeyFaultError(key, "must not rise with the voltage, or the control would add to the deviation")


class VoltVar(Spec):
    """Reactive power over rated power, by voltage. The defaults are IEEE 1547-2018's for category B."""

    enabled: bool = True
    v_pu: list[Voltage] = [0.92, 0.98, 1.02, 1.08]
    q_pu: list[Annotated[float, Field(ge=-1, le=1)]] = [0.44, 0.0, 0.0, -0.44]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        _require_curve(self.v_pu, self.q_pu, "q_pu")
        return self


class VoltWatt(Spec):
    """The most active power over rated power, by voltage."""

    enabled: bool = True
    v_pu: list[Voltage] = [1.06, 1.10]
    p_pu: list[Fraction] = [1.0, 0.2]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        _require_curve(self.v_pu, self.p_pu, "p_pu")
        return self


class TapRelaySpec(Spec):
    """A key that is None gets its value from the network, in `scenarios/model/tap_relay.py`."""

    enabled: bool = True
    bus: Name | None = None
    set_point_pu: Annotated[float, Field(ge=0.5, le=1.5)] | None = None
    dead_band_pu: Annotated[float, Field(gt=0, le=0.5)] | None = None  # to either side of the set-point


class LocalControl(Spec):
    volt_var: VoltVar = VoltVar()
    volt_watt: VoltWatt = VoltWatt()
    tap_relay: TapRelaySpec = TapRelaySpec()
