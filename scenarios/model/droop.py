"""What local control asks of a microgrid's inverters."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Droop:
    """The values of the curves at one voltage, as shares of each inverter's rated power. None is no curve."""

    q_pu: float | None  # Volt/VAr: the reactive power, in place of the planned one
    p_pu: float | None  # Volt/Watt: the most active power
