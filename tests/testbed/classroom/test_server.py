"""What the classroom page's server takes, and what it refuses."""

import json
import shlex
import signal
import subprocess
import sys
import threading
from urllib.parse import urlsplit

import psutil
import pytest
from click.testing import CliRunner

import testbed
from testbed.classroom import states
from testbed.classroom.controls import Controls
from testbed.classroom.runs import Runs
from testbed.classroom.settings import Settings
from testbed.cli import main
from tests.cases import actual, column, load, microgrid, tiny, window
from tests.classroom import Client, live, small_feeder


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return small_feeder(tmp_path_factory.mktemp("feeder"))


@pytest.fixture(scope="module")
def client(scenario, tmp_path_factory):
    with live(scenario, tmp_path_factory.mktemp("saved")) as client:
        yield client


@pytest.mark.parametrize(
    "changes",
    [
        {"policy": "custom"},
        {"realtime": "custom"},
        {"error_percent": 301},
        {"rating_percent": 0},
        {"seed": 10_000},
        {"seed": "1"},
        {"replan_every_min": 45},
        {"overrides": {"network.source": "other.json"}},
        {"events": [{"kind": "trip", "step": 96, "choice": 0}]},
        {"events": [{"kind": "trip", "step": 0, "choice": 2}]},
        {"events": [{"kind": "trip", "step": 0, "choice": 0, "unit": "gen"}]},
        {"events": [{"kind": "switch", "step": 0, "choice": 0}]},
        {"events": [{"kind": "cloud", "step": step, "choice": 0} for step in range(13)]},
    ],
)
@pytest.mark.parametrize("path", ["/run", "/save"])
def test_only_the_controls_are_taken_and_only_within_their_bounds(client, path, changes):
    status, answer = client.ask(path, client.initial | changes)
    assert status == 400 and next(iter(changes)) in answer["cause"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.org"},
        {"Host": "127.0.0.1:1"},
        {"Origin": "http://example.org"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "same-site"},
    ],
)
def test_other_origins_and_host_names_are_refused(client, headers):
    for path in "/run", "/save", "/cancel":
        assert client.ask(path, client.initial, **headers)[0] == 403
    assert client.ask("/classroom.js", method="GET", **headers)[0] == 403


def test_it_serves_no_file_and_takes_no_form(client):
    assert client.ask("/", method="GET", Host=f"localhost:{urlsplit(client.address).port}")[0] == 200
    assert client.ask("/static/classroom.html", method="GET")[0] == 404
    assert client.ask("/run", client.initial, Content_Type="text/plain")[0] == 415


def test_a_state_that_was_seen_runs_nothing_and_neither_does_one_that_differs_to_no_effect(
    client, monkeypatch
):
    first = client.result()
    assert client.result(seed=3) != first
    monkeypatch.setattr(states, "run_whole", None)
    assert client.result() == first == client.result(replan_every_min=15)  # open_loop does not re-plan


def test_each_control_becomes_its_keys(scenario):
    controls = Controls(scenario)
    kinds = "cloud", "trip", "activation", "unreachable"
    events = [{"kind": kind, "step": 40 + 4 * k, "choice": k % 2 * (k < 3)} for k, kind in enumerate(kinds)]
    changes = {
        "policy": "mpc",
        "pricing": "uniform",
        "realtime": "feedback",
        "margins": True,
        "events": events,
    }
    changes |= {"replan_every_min": 30, "error_percent": 150, "seed": 4, "rating_percent": 80}
    overrides = controls.overrides(Settings(**changes))
    spec = testbed.load(scenario, overrides=overrides).spec
    switches = spec.control.switches
    assert (switches.name, switches.pricing, switches.realtime, switches.uses_margins) == (
        "mpc",
        "uniform",
        "feedback",
        True,
    )
    assert (spec.control.replan_every_min, spec.seed) == (30, 4)
    assert (spec.forecast_error.scale, spec.network.line_rating_factor) == (1.5, 0.8)
    assert [event.model_dump(exclude_none=True) for event in spec.events] == [
        {"kind": "cloud", "at": "10:00", "duration_min": 60, "factor": 0.2},
        {"kind": "trip", "at": "11:00", "duration_min": 120, "microgrid": "A", "unit": "battery"},
        {"kind": "activation", "at": "12:00", "duration_min": 60, "kw": 22},  # a tenth of 220 kW
        {"kind": "unreachable", "at": "13:00", "duration_min": 120, "microgrid": "A"},
    ]


def test_the_two_factors_scale_the_errors_and_the_ratings(tmp_path):
    members = [{"name": "given", "bus": "site", **load(10, window(0, 48, 14, 2))}]
    path = tiny(
        tmp_path, microgrids=[microgrid(load=load(50))], loads=members, forecast_error={"load": {"std": 0.05}}
    )
    plain = testbed.run(path, policy="open_loop")
    overrides = {"forecast_error.scale": 2, "network.line_rating_factor": 0.5}
    scaled = testbed.run(path, policy="open_loop", overrides=overrides)
    assert actual(scaled, "load") + 50 == pytest.approx(2 * (actual(plain, "load") + 50), abs=1e-5)
    assert column(scaled.injections, "p_kw", stage="actual", name="given") == pytest.approx(
        window(0, 48, -18, 0)
    )
    assert column(scaled.grid, "max_loading_percent", stage="phase3") == pytest.approx(
        100 * 60 / 500, abs=1e-3
    )


def test_a_saved_state_gets_a_new_folder_and_a_command(client):
    saved = [client.ask("/save", client.initial | {"seed": 7})[1] for _ in range(2)]
    assert saved[0]["file"] != saved[1]["file"]
    assert shlex.split(saved[0]["command"])[:3] == ["testbed", "run", saved[0]["file"]]
    assert testbed.load(saved[0]["file"]).spec.seed == 7


def test_a_newer_wish_ends_the_run_under_way_and_no_answer_is_for_another_state():
    began, ended = threading.Event(), []

    def simulate(overrides, progress):
        began.set()
        try:
            while overrides["slow"]:
                progress("Simulating", 1, 4)
            return dict(overrides)
        finally:
            ended.append(overrides)

    runs = Runs(simulate)
    worker = threading.Thread(target=runs.work, daemon=True)
    worker.start()
    runs.start({"slow": True})
    assert began.wait(30)
    assert json.loads(runs.answer({"slow": True}, 0.05)) == {
        "state": "running",
        "activity": "Simulating",
        "share": 0.25,
    }
    runs.start({"slow": False})
    assert json.loads(runs.answer({"slow": False}, 30)) == {"state": "done", "view": {"slow": False}}
    assert json.loads(runs.answer({"slow": True}, 30)) == {"state": "cancelled"}
    runs.stop()
    worker.join(30)
    assert ended == [{"slow": True}, {"slow": False}]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["belgium-week"], "plays one day"),
        (["remote"], "another process serves one run"),
        (["custom"], "--allow-code"),
    ],
)
def test_a_scenario_that_it_cannot_play_is_refused(arguments, message):
    result = CliRunner().invoke(main, ["live", *arguments, "--no-browser", "--port", "0"])
    assert result.exit_code == 2 and message in result.stderr


def test_a_port_in_use_is_named(client, scenario):
    port = str(urlsplit(client.address).port)
    result = CliRunner().invoke(main, ["live", str(scenario.document.path), "--no-browser", "--port", port])
    assert result.exit_code == 2 and f"cannot listen on port {port}" in result.stderr


@pytest.mark.slow
def test_the_command_listens_on_loopback_and_stops_in_the_middle_of_a_run_with_no_process_left(scenario):
    command = [
        sys.executable,
        "-m",
        "testbed",
        "live",
        str(scenario.document.path),
        "--port",
        "0",
        "--no-browser",
    ]
    with subprocess.Popen(
        [*command, "--set", "control.mgcc=subprocess"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            client = Client(server.stdout.readline().split()[-1], scenario)
            process = psutil.Process(server.pid)
            while not (children := process.children(recursive=True)):
                assert client.ask("/result", client.initial)[1]["state"] == "running"
            listening = [each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"]
            server.send_signal(signal.SIGTERM)
            assert server.wait(30) == 0
        finally:
            server.kill()
    assert set(listening) == {"127.0.0.1"} and not any(child.is_running() for child in children)
