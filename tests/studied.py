"""A stored study whose runs are made up, so that its statistics can be worked out by hand."""

from unittest import mock

import testbed
from testbed.studies import api
from testbed.studies.job import Outcome, execute
from tests.cases import load, microgrid, tiny

KEY, POLICIES = "forecast_error.load.std", ["open_loop", "robust", "perfect"]


class Workers:
    """Gives each run the outcome that `fate` returns for it, or else lets it cost its seed plus its size."""

    def __init__(self):
        self.handed, self.busy, self.fate = [], [], lambda run: None

    def has_room(self):
        return not self.busy

    def submit(self, run, files):
        self.handed.append(run)
        self.busy.append((run, len(files["resolved-scenario.yaml"])))

    def collect(self):
        run, size = self.busy.pop()
        figures = {"cost_eur": run.seed + size, "violation_steps": 0, "steps": 96}
        return [(run, self.fate(run) or Outcome("ok", "", figures))]

    def close(self):
        self.busy.clear()


class InThisProcess(Workers):
    """Real runs, without the seconds that a worker takes to start."""

    def submit(self, run, files):
        self.busy.append((run, execute(files, run.policy, run.seed)))

    def collect(self):
        return [self.busy.pop()]


def made_up(run):
    """Cost is the case's number times 10, plus the seed, plus the policy's place. One run is infeasible."""
    if run == (4, "robust", 2):
        return Outcome("infeasible", "<b>no</b> plan")
    short = dict.fromkeys(["below_min_reserve_steps", "below_min_reserve_kwh"], int(run == (1, "perfect", 0)))
    broken = (run.case + run.seed) * (run.policy == "open_loop")
    cost_eur = 10 * run.case + run.seed + 2 - POLICIES.index(run.policy)
    figures = {
        "cost_eur": cost_eur,
        "violation_steps": broken,
        "max_loading_percent": 100 + broken,
        "steps": 96,
    }
    return Outcome("ok", "", figures | {"imbalance_kwh": run.seed, "reserve_shortfall_kwh": 0} | short)


def stored_study(folder, vary=None):
    workers = Workers()
    workers.fate = made_up
    scenario = tiny(folder, microgrids=[microgrid(load=load(20))], forecast_error={"load": {"std": 0.1}})
    vary = {KEY: [0.3, 0.1], "name": ["$a$", "<b>"]} if vary is None else vary
    with mock.patch.object(api, "LocalPool", lambda count: workers), mock.patch("warnings.warn"):
        return testbed.study(scenario, runs=3, policies=POLICIES, vary=vary, out=folder)
