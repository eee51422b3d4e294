import re
import shlex
import shutil
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

import testbed
from scenarios.spec import control, forecast_errors, members
from scenarios.spec import events as event_keys
from scenarios.spec import microgrid as devices
from scenarios.spec import plugins as extension_keys
from scenarios.spec import scenario as spec
from scenarios.spec import series as keys
from testbed.cli import main
from testbed.results import TABLES
from tests import cases
from tests.paths import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_example_scenario_plans(tmp_path):
    (tmp_path / "example.yaml").write_text(re.search(r"```yaml\n(.*?)```", page("scenario.md"), re.DOTALL)[1])
    units = testbed.plan(tmp_path / "example.yaml").units
    assert cases.column(units, "p_kw", stage="phase3", unit="engine") == pytest.approx(100, abs=0.05)


def test_the_example_devices_plan(tmp_path):
    example = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page("devices.md"), re.DOTALL)[1])
    units = testbed.plan(cases.tiny(tmp_path, microgrids=[example["microgrids"][0] | {"bus": "site"}])).units
    assert cases.column(units, "p_kw", stage="phase3", unit="vans").sum() / 4 == pytest.approx(-160)


def test_the_commands_of_the_how_to_print_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "docs" / "own-data", tmp_path / "own-data"))
    text = page("own-data.md")
    Path("village.yaml").write_text(re.search(r"```yaml\n(.*?)```", text, re.DOTALL)[1], encoding="utf-8")
    commands = re.findall(r"```console\n\$ testbed (.*?)\n(.*?)```", text, re.DOTALL)
    assert len(commands) == 4
    for command, shown in commands:
        result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
        assert result.exit_code == 2 * shown.startswith("Error")
        assert re.fullmatch(".*".join(map(re.escape, shown.split("...\n"))), result.output, re.DOTALL)
    assert Path("results/village/report.html").is_file()
    units = testbed.open_results("results/village").units
    assert cases.column(units, "p_kw", stage="phase3", unit="load")[56:60].mean() == pytest.approx(-52.5)


def test_every_link_leads_somewhere():
    for source in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        for file, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", source.read_text(encoding="utf-8")
        ):
            target = source.parent / file if file else source
            assert target.exists(), (source.name, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles], (
                    source.name
                )


def test_every_scenario_key_is_documented():
    items = (
        item
        for module in (spec, control, forecast_errors, members, devices, event_keys, extension_keys, keys)
        for item in vars(module).values()
    )
    models = [item for item in items if isinstance(item, type) and issubclass(item, spec.Spec)]
    text = "".join(
        page(f"{name}.md") for name in ("scenario", "data", "faults", "plugins", "fmu", "devices", "reserve")
    )
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    assert {key for model in models for key in model.model_fields} <= quoted


def test_every_result_column_and_public_name_is_documented():
    results, words = cases.bundled_plan("ieee13"), set(re.findall(r"\w+", page("results.md")))
    assert {column for name in TABLES for column in getattr(results, name)} <= words
    assert {*results.summary, *results.summary["planned"]} <= words
    assert set(testbed.__all__) <= set(re.findall(r"\w+", page("python.md")))
