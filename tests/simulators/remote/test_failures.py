"""A remote simulator that fails ends the run, with its name and the cause, and the finished steps kept."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import psutil
import pytest

import testbed
from tests.cases import GENERATOR, column, microgrid, tiny
from tests.served import frame, serving, split, tapped

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
SABOTEUR = """
import os, pathlib, signal, time

class Saboteur:
    def __init__(self, how, mark=""):
        self.how, self.mark = how, mark

    def answer(self, view, request, default):
        reply = default(request)
        if view.step == 4:
            if self.mark:
                pathlib.Path(self.mark).touch()
            if self.how == "killed":
                os.kill(os.getpid(), signal.SIGKILL)
            if self.how == "raises":
                raise ValueError("the secret engine is on fire")
            if self.how == "stalls":
                time.sleep(600)
            reply["p_kw"] = reply["p_kw"][1:]
        return reply
"""


def sabotaged(folder, how, **control):
    (folder / "saboteur.py").write_text(SABOTEUR)
    mgcc = {"python": "saboteur.py:Saboteur", "params": {"how": how, "mark": str(folder / "struck")}}
    return tiny(folder, microgrids=[microgrid(generators=[GENERATOR], mgcc=mgcc)], control=control)


def mgcc_processes(parent=None):
    return [p for p in psutil.Process(parent).children() if "testbed.world.mgcc_process" in p.cmdline()]


def assert_incomplete(folder, steps, cause):
    results = testbed.open_results(folder)
    assert results.summary["complete"] is False and results.summary["stopped"]["steps"] == steps
    assert cause in results.summary["stopped"]["cause"]
    assert not results.summary.keys() & {"actual", "planned", "phase1"}
    assert column(results.grid, "p_kw", stage="actual") == pytest.approx([100] * steps, abs=0.05)
    assert "these results are incomplete" in (folder / "report.html").read_text(encoding="utf-8")
    return results


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ("killed", "the MGCC of A was killed by signal 9"),
        ("raises", "the MGCC Saboteur of A raised ValueError: the secret engine is on fire"),
        ("stalls", "the MGCC of A stalled: no answer to `step` within 3 s"),
        ("garbles", "the MGCC of A sent a malformed reply: p_kw has the shape [91], not [92]"),
    ],
)
def test_a_subprocess_that_fails_while_busy(tmp_path, how, cause):
    file = sabotaged(tmp_path, how, mgcc="subprocess", timeout_s=3 if how == "stalls" else 30)
    with pytest.raises(testbed.SimulatorError) as caught:
        testbed.run(file, out=tmp_path / "out", allow_code=True)
    assert cause in str(caught.value) and not mgcc_processes()
    assert len(caught.value.results.grid) == len(assert_incomplete(tmp_path / "out", 4, cause).grid)


def test_a_subprocess_that_is_killed_while_the_ags_is_busy(tmp_path):
    released = threading.Event()

    class Busy:
        def decide(self, view):
            if view.step == 6:
                mgcc_processes()[0].kill()
                assert released.wait(120)  # so only a watchdog can end the run
            return "keep"

    try:
        with pytest.raises(testbed.SimulatorError, match="the MGCC of A was killed by signal 9"):
            testbed.run(tiny(tmp_path, control={"mgcc": "subprocess"}), policy=Busy(), out=tmp_path / "out")
    finally:
        released.set()
    stopped = assert_incomplete(tmp_path / "out", 6, "killed")
    assert not mgcc_processes()
    with pytest.raises(testbed.InputError, match="incomplete"):
        testbed.compare(stopped, stopped)
    # The folder takes the next run, and keeps these.
    testbed.plan(tiny(tmp_path), out=tmp_path / "out")
    assert_incomplete(tmp_path / "out" / "earlier" / "1", 6, "killed")


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_keeps_the_finished_steps_though_an_mgcc_hangs(tmp_path, sent):
    file = sabotaged(tmp_path, "stalls", mgcc="subprocess", timeout_s=600)
    with subprocess.Popen(
        [sys.executable, "-m", "testbed", "run", str(file), "--allow-code", "--out", str(tmp_path / "out")],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs inherit it ignored
    ) as process:
        while not (tmp_path / "struck").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        [child] = mgcc_processes(process.pid)
        process.send_signal(sent)
        said = process.stderr.read()
    assert process.returncode == 1 and not child.is_running()
    assert "The 4 finished steps are kept" in said and "Traceback" not in said
    assert_incomplete(tmp_path / "out", 4, "it was interrupted")


def changed(**fields):
    def tamper(answer):
        reply = answer[2]["0"]["reply"]
        answer[2]["0"]["reply"] = {key: value for key, value in (reply | fields).items() if value is not None}
        return frame(answer)

    return tamper


@pytest.mark.parametrize(
    ("tamper", "cause"),
    [
        (lambda answer: None, "closed the connection"),
        (lambda answer: frame(answer)[:20], "stalled: no answer to `get_data` within 2 s"),
        (lambda answer: b"HTTP/1.1 400 Bad Request\r\n", "it begins with b'HTTP'"),
        (lambda answer: b"\0\0\0\2{]", "it is not JSON"),
        (lambda answer: frame([2, answer[1], ["Oops", "a\x1b[2Jb"]]), "raised Oops: a?[2Jb"),
        (changed(version=2), "message version 2, and this side speaks 1"),
        (changed(cost_eur=[1.0]), "Offer.cost_eur is not a field"),
        (changed(up_kw=None), "Offer.up_kw is missing"),
        (changed(p_kw=["100"] * 92), "Offer.p_kw must hold numbers"),
        (changed(p_kw=[float("nan")] * 92), "p_kw has a value that is not finite"),
        (changed(up_kw=[-5] * 92), "up_kw is below 0"),
    ],
)
def test_a_served_mgcc_whose_answer_is_spoilt(tmp_path, tamper, cause):
    file = tiny(tmp_path, control={"timeout_s": 2 if "stalled" in cause else 30})
    owners_file, overrides = split(file, "A")
    times = []

    def in_step_4(call, answer):
        times.extend(call[1][:1] if call[0] == "step" else [])
        return tamper(answer) if call[0] == "get_data" and times[-1] == 4 else frame(answer)

    with (
        serving(owners_file, tmp_path / "own") as (address, owner, _),
        tapped(address, in_step_4) as (relay, _),
    ):
        with pytest.raises(testbed.SimulatorError, match="the MGCC of A") as caught:
            testbed.run(file, overrides=overrides(relay))
        assert "left before the end" in str(owner.exception(30))
    assert cause in str(caught.value) and caught.value.results.summary["stopped"]["steps"] == 4
    own = json.loads((tmp_path / "own" / "summary.json").read_text())
    assert (own["complete"], own["stopped"]["steps"]) == (False, 4)


def test_an_owners_error_is_not_told_to_the_ags(tmp_path):
    owners_file, overrides = split(file := sabotaged(tmp_path, "raises"), "A")
    with serving(owners_file, tmp_path / "own") as (address, owner, _):
        with pytest.raises(
            testbed.SimulatorError, match=r"A at .* raised .*: the details are with its owner\n"
        ):
            testbed.run(file, overrides=overrides(address))
        assert "the secret engine is on fire" in str(owner.exception(30))


def test_an_address_that_nobody_serves(tmp_path):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        site = microgrid(address=f"127.0.0.1:{held.getsockname()[1]}")
        with pytest.raises(
            testbed.SimulatorError, match=r"A at .* could not be reached.*Is it being served"
        ) as e:
            testbed.run(tiny(tmp_path, microgrids=[site], control={"timeout_s": 0.3}), out=tmp_path / "out")
    assert e.value.results is None and not (tmp_path / "out").exists()
