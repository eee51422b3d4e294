"""Results with made-up tables of components, for reports."""

from dataclasses import replace

import numpy as np
import pandas as pd

COLUMNS = [f"{end}{part}" for end in ("source", "target") for part in ("", "_kind", "_variable", "_unit")] + [
    "delay_s"
]
# A weather file drives a PV model, and an engine and its governor form a loop.
PLANT = [
    ("weather", "simulator", "DNI", "W/m2", "panel", "simulator", "DNI", "W/m2", 0),
    ("panel", "simulator", "P[MW]", "MW", "Farm.roof", "testbed", "available_kw", "kW", 0),
    ("grid.611", "testbed", "v_pu", "pu", "panel", "simulator", "v", "", 900),
    ("engine", "modelica", "speed", "rad/s", "governor", "fmu", "w", "rad/s", 60),
    ("Farm.gas", "testbed", "set_p_kw", "kW", "governor", "fmu", "P_set", "W", 0),
    ("governor", "fmu", "valve", "", "engine", "modelica", "valve", "", 0),
    ("series", "series", "ambient", "degC", "engine", "modelica", "T", "K", 0),
    ("engine", "modelica", "P", "W", "Farm.gas", "testbed", "p_kw", "kW", 0),
]


def crowd(name, count):
    """`count` connections: to and from houses, through a controller that also feeds itself."""
    rows = [(name, "fmu", "state", "", name, "fmu", "last_state", "", 900)]
    for k in range(count):
        house, variable = f"{name} {k % 4}", f"House_{k}.{name}.P_out"
        rows += [
            (f"grid.{k % 3}", "testbed", "v_pu", "pu", house, "simulator", f"House_{k}.v", "pu", 900),
            (house, "simulator", variable, "W", name, "fmu", f"P[{k}]", "W", 0),
            (house, "simulator", variable, "W", f"L{k}", "testbed", "available_kw", "kW", 0),
            (name, "fmu", f"limit[{k}]", "W", house, "simulator", f"House_{k}.limit", "W", 900),
        ]
    return rows[:count]


def wired(results, connections, variables):
    """`variables` has each step's mean by (component, variable, unit). Its band is a tenth to each side."""
    tables = [
        pd.DataFrame({"time": results.prices.time[: len(mean)], "component": component, "variable": variable})
        .assign(unit=unit, mean=mean, min=mean - np.abs(mean) / 10, max=mean + np.abs(mean) / 10, end=mean)
        for (component, variable, unit), mean in variables.items()
    ]  # fmt: skip
    components = pd.concat(tables).sort_values("time", kind="stable", ignore_index=True)
    return replace(results, components=components, connections=pd.DataFrame(connections, columns=COLUMNS))
