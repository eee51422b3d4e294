"""Small mosaik simulators, and scenarios that wire them in."""

import mosaik_api_v3

import testbed
from tests.cases import GENERATOR, column, load, microgrid, solar, tiny


class Function(mosaik_api_v3.Simulator):
    """`rule(time, **inputs)` gives its outputs. Each input is the sum of what arrives."""

    def __init__(self, rule, attrs="x y z", step_s=900, kind="time-based"):
        model = {"public": True, "params": [], "attrs": attrs.split()}
        super().__init__({"type": kind, "models": {"M": model}})
        self.rule, self.step_s = rule, step_s
        self.seen = []  # the time and the inputs of each step
        self.ended = False

    def create(self, num, model):
        return [{"eid": "m", "type": model}]

    def step(self, time, inputs, max_advance):
        given = {name: sum(values.values()) for name, values in inputs.get("m", {}).items()}
        self.seen.append((time, given))
        self.outputs = self.rule(time, **given) or {}
        return self.step_s and time + self.step_s

    def get_data(self, outputs):
        return {"m": {name: self.outputs[name] for name in outputs["m"] if name in self.outputs}}

    def finalize(self):
        self.ended = True

    def inputs(self, name):
        return [given[name] for _, given in self.seen]


def recorder(attrs="x y z", step_s=900):
    return Function(lambda time, **inputs: None, attrs, step_s)


def link(source, target, **keys):
    return {"from": source, "to": target, **keys}


def farm(folder, net=None, **keys):
    """The generator `gen` is set to 100 kW, beside a `pv` plant and a load."""
    site = microgrid(generators=[GENERATOR], renewables=[solar(0)], load=load(10))
    return tiny(folder, net, **{"microgrids": [site], "control": {"policy": "open_loop"}} | keys)


def wired(components, *connections):
    """As overrides. A component is its keys, or a simulator."""
    keys = {name: each if isinstance(each, dict) else {"python": each} for name, each in components.items()}
    return {"components": keys, "connections": list(connections)}


def run(scenario, components, *connections, **options):
    return testbed.run(scenario, overrides=wired(components, *connections), allow_code=True, **options)


def recorded(results, variable, statistic="mean", **where):
    return column(results.components, statistic, variable=variable, **where)
