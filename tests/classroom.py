"""The classroom page's server for the tests, on loopback."""

import http.client
import json
import threading
from contextlib import contextmanager
from urllib.parse import urlsplit

import testbed
from testbed.classroom.controls import Controls
from testbed.classroom.server import serving
from tests.cases import BATTERY, GENERATOR, load, microgrid, solar, tiny, two_buses, window


def small_feeder(folder):
    """A generator that must run at 90 kW or more, behind a line of 150 kW, with PV from 08:00 to 16:00."""
    site = microgrid(
        generators=[GENERATOR | {"p_min_kw": 90}],
        batteries=[BATTERY],
        renewables=[solar(window(32, 64, 60))],
        load=load(20),
    )
    keys = {
        "forecast_error": {"solar": {"std": 0.2}},
        "control": {"policy": "open_loop", "replan_every_min": 240},
    }
    return testbed.load(tiny(folder, two_buses(150), microgrids=[site], **keys))


class Client:
    def __init__(self, address, scenario):
        self.address = address
        self.initial = Controls(scenario).initial.model_dump()

    def ask(self, path, body=None, method="POST", **headers):
        """The status, and the answer."""
        connection = http.client.HTTPConnection(urlsplit(self.address).netloc, timeout=30)
        headers = {"Content-Type": "application/json"} | {k.replace("_", "-"): v for k, v in headers.items()}
        try:
            connection.request(method, path, None if body is None else json.dumps(body), headers)
            response = connection.getresponse()
            text = response.read().decode()
            return response.status, json.loads(text) if "json" in response.getheader("Content-Type") else text
        finally:
            connection.close()

    def result(self, **changes):
        _, answer = self.ask("/run", self.initial | changes)
        while answer["state"] == "running":
            _, answer = self.ask("/result", self.initial | changes)
        return answer


@contextmanager
def live(scenario, out):
    with serving(scenario, 0, out) as (address, runs):
        worker = threading.Thread(target=runs.work, daemon=True)
        worker.start()
        yield Client(address, scenario)
        runs.stop()
        worker.join(60)
