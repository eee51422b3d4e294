"""What users are told about their input: all errors at once, doubts, limits and the schema."""

import json
import re

import jsonschema
import pandapower as pp
import pytest
import yaml
from click.testing import CliRunner

import testbed
from scenarios import library
from scenarios.files.document import Document
from scenarios.series import files
from testbed.cli import main
from tests.cases import GENERATOR, load, microgrid, solar, tiny, two_buses
from tests.paths import DOCS

FAULTY = """format: 1
name: NO
time: {start: 2024-06-12, timezone: Europe/Rome}
network: {source: ieee13, voltage_limit_pu: [0.9, 1.1]}
market:
  buy_price: {file: a.csv, column: prise}
  sell_price: {file: gone.csv, column: a}
  reserve_up_price: 0,01
  reserve_down_price: {file: gone.csv, column: b}
  min_reserve_up_kw: -1
  min_reserve_down_kw: 1e-5
microgrids:
  - name: A
    bus: 6111
    colour: red
    load: {forecast_kw: [1, 2], power_factor: 2}
  - {name: A, bus: "611", load: {forecast_kw: {file: a.csv, colum: price}, power_factor: 1}}
"""


def write_steps(folder, **columns):
    lines = [",".join(columns), *[",".join(map(str, columns.values()))] * 96]
    (folder / "a.csv").write_text("\n".join(lines))


def test_all_errors_come_at_once_in_the_order_of_the_file(tmp_path):
    write_steps(tmp_path, price=0.1)
    (path := tmp_path / "faulty.yaml").write_text(FAULTY)
    result = CliRunner().invoke(main, ["check", str(path)])
    expected = [
        "line 4: network.voltage_limit_pu = .*Did you mean 'voltage_limits_pu'",
        "line 6: market.buy_price: .*a.csv has no column 'prise'. Did you mean 'price'",
        "line 7: market.sell_price: cannot read .*gone.csv.* The same goes for market.reserve_down_price",
        "line 8: market.reserve_up_price = '0,01': .*decimal point",
        "line 10: market.min_reserve_up_kw = -1: .*must not be negative",
        r"line 14: microgrids\[0\].bus = '6111': .*Did you mean '611'",
        r"line 15: microgrids\[0\].colour = 'red': unknown key",
        r"line 16: microgrids\[0\].load.power_factor = 2: must be less",
        r"line 16: microgrids\[0\].load.forecast_kw = \[1, 2\]: has 2 values",
        r"line 17: microgrids\[1\].load.forecast_kw.colum = 'price': .*Did you mean 'column'",
        r"line 17: microgrids\[1\].name = 'A': this name is taken",
    ]
    assert result.exit_code == 2
    for line, pattern in zip(result.stderr.splitlines(), expected, strict=True):
        assert re.match(f"Error: {re.escape(str(path))}, {pattern}", line), line


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("market.buy_price", 120, "120 EUR/kWh, which is implausibly high"),
        ("market.sell_price", 0.0001, "implausibly low"),
        ("market.reserve_up_price", 15, "implausibly high"),
        ("microgrids.0.generators.0.cost.b", 50, "Was EUR/MWh meant"),
        ("microgrids.0.load.forecast_kw", 50_000, "implausibly high: bus site can carry 1000 kVA"),
        ("microgrids.0.load.forecast_kw", 0.05, "implausibly low. Is it in MW"),
        ("microgrids.0.load.actual_kw", 0.15, "far from the forecast's peak of 50 kW"),
        ("microgrids.0.renewables.0.forecast_kw", 0.4, "implausibly low for rated_kw = 500"),
        ("network.load_profile", 800, "implausible for a factor"),
    ],
)
def test_a_slip_of_a_thousand_is_warned_of(tmp_path, key, value, message):
    site = microgrid(generators=[GENERATOR], load=load(50), renewables=[solar(400)])
    scenario = tiny(tmp_path, microgrids=[site])
    assert "Warning" not in testbed.check(scenario)
    with pytest.warns(UserWarning, match=f"{key.split('.')[-1]} = {value}: .*{message}"):
        testbed.load(scenario, overrides={key: value})


@pytest.mark.parametrize("name", library.bundled())
def test_bundled_scenarios_raise_no_doubt(name):
    assert testbed.check(name).splitlines()[0].endswith(" is valid.")


def test_check_shows_each_conversion_and_results_keep_the_doubts(tmp_path):
    write_steps(tmp_path, **{"buy [EUR/MWh]": 120, "sell (ct/kWh)": 10, "pv [W]": -2})
    market = {
        "buy_price": {"file": "a.csv", "column": "buy", "scale": 1},
        "sell_price": {"file": "a.csv", "column": "sell"},
    }
    site = microgrid(
        generators=[GENERATOR], renewables=[solar({"file": "a.csv", "column": "pv", "clip": True})]
    )
    text = testbed.check(scenario := tiny(tmp_path, market=market, microgrids=[site]))
    assert "ct/kWh (from the header) times 0.01 gives EUR/kWh" in text and "96 steps clipped" in text
    assert "the header's EUR/MWh is not converted" in text and "Buy price:      120 EUR/kWh" in text
    result = CliRunner().invoke(main, ["plan", str(scenario), "--no-report", "--out", str(tmp_path / "out")])
    [doubt] = testbed.open_results(tmp_path / "out").summary["input_warnings"]
    assert "implausibly high" in doubt and result.stderr.count(f"Warning: {doubt}") == 1


def test_a_file_that_many_series_share_is_read_once(tmp_path, monkeypatch):
    write_steps(tmp_path, a=1, b=2)
    (tmp_path / "sub").mkdir()
    names, reads, read = ["a.csv", "./a.csv", "sub\\..\\a.csv"], [], files.read_sheets
    monkeypatch.setattr(files, "read_sheets", lambda *given: reads.append(given) or read(*given))
    loads = [
        {
            "name": f"L{k}",
            "bus": "site",
            **load({"file": names[k % 3], "column": "ab"[k % 2], "scale": k + 1}),
        }
        for k in range(12)
    ]
    levels = [profile.forecast[0] for profile in testbed.load(tiny(tmp_path, loads=loads)).profiles]
    assert (len(reads), levels) == (1, [(k + 1) * (1 + k % 2) for k in range(12)])


LAUGHS = "a0: &a0 {x: 1}\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LAUGHS, "line 7: more than the limit of 1,000,000 values"),
        (LAUGHS.replace("[", "{<<: [").replace("]", "]}"), "more than the limit of 1,000,000 values"),
        ("a: " + "[" * 500_000, "line 1: .*(nested more than|maximum nesting)"),
        (
            "a0: &a0 1\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}]\n" for k in range(40)),
            "line 31: nested more",
        ),
        ("#" * 10_000_001, "larger than the limit of 10 MB"),
        ("name: tiny\n\tseed: 1", "line 2: not valid YAML.*Use spaces"),
        ('source: "C:\\Users\\grid.json"', "line 1: not valid YAML.*single quotes"),
        ("a: {file: a.csv, column: Price [EUR/MWh]}", "line 1: not valid YAML.*in quotes"),
    ],
    ids=range(8),
)
def test_files_beyond_the_limits_are_refused(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(testbed.InputError, match=message):
        testbed.load(tmp_path / "a.yaml")


def test_sizes_beyond_the_limits_are_refused(tmp_path):
    net = two_buses()
    pp.create_buses(net, 10_000, 10)
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(250_000_001)
    many = [microgrid(f"M{k}", load=load(1)) for k in range(1001)]
    with pytest.raises(testbed.InputError) as refusal:
        testbed.load(tiny(tmp_path, net, {"buy_price": {"file": "big.csv"}}), overrides={"microgrids": many})
    for words in "10,002 buses; the limit is 10,000", "limit of 250 MB", "1,001 items; the limit is 1,000":
        assert words in str(refusal.value)


def test_the_published_schema_is_the_format():
    printed = json.loads(CliRunner().invoke(main, ["schema"]).stdout)
    published = json.loads((DOCS / "scenario.schema.json").read_bytes())
    for schema in printed, published:
        jsonschema.Draft202012Validator.check_schema(schema)
        validator = jsonschema.Draft202012Validator(schema)
        for path in library.bundled().values():
            validator.validate(Document.read(path).data)
        faults = {tuple(error.absolute_path)[:2] for error in validator.iter_errors(yaml.safe_load(FAULTY))}
        assert {("network",), ("market", "reserve_up_price"), ("microgrids", 0), ("microgrids", 1)} <= faults
    keys = [
        {name: set(model.get("properties", ())) for name, model in {**s["$defs"], "": s}.items()}
        for s in (printed, published)
    ]
    assert keys[0] == keys[1], "run: testbed schema > docs/scenario.schema.json"
