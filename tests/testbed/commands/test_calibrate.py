import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from click.testing import CliRunner

import testbed
from simulators.models.random_draws import realise
from testbed.cli import main
from tests.cases import load, microgrid, solar, tiny
from tests.paths import OUTSIDE_DATA

# A folder with Elia's year 2022 and its published statistics. It is too large to ship.
ELIA = Path(os.environ.get("TESTBED_ELIA", OUTSIDE_DATA / "forecasts"))


def history(path, minutes=15, header=("load_forecast", "load_actual"), days=200):
    """Errors with std 0.1, correlation 0.9 a step and bias -0.03, in rows of so many minutes."""
    x, rng = [0.0], np.random.default_rng(5)
    for shock in rng.normal(0, np.sqrt(1 - 0.9**2), 96 * days - 1):
        x.append(0.9 * x[-1] + shock)
    time = pd.date_range("2023-01-01", periods=len(x), freq="15min", tz="UTC")
    forecast = 500 + 200 * np.sin(time.hour.to_numpy() / 4)
    table = pd.DataFrame(
        dict(zip(header, (forecast, forecast * (0.97 + 0.1 * np.array(x))), strict=True)), time
    )
    table = table.resample(f"{minutes}min").mean()
    table.iloc[50:60, 1] = np.nan
    table.drop(table.index[70:90]).to_csv(path, index_label="time")
    return path


@pytest.mark.parametrize("minutes", [15, 60])
def test_a_known_process_is_found_again_despite_gaps(tmp_path, minutes):
    fit = testbed.calibrate(history(tmp_path / "past.csv", minutes)).loc["load"]
    assert list(fit[["std", "correlation", "bias"]]) == pytest.approx([0.1, 0.9, -0.03], abs=0.01)


def test_the_command_prints_a_block_that_a_scenario_takes(tmp_path):
    file = history(tmp_path / "past.csv", header=("a: #1", "generated"), days=20)
    options = ["--kind", "wind", "--forecast", "a: #1", "--measured", "generated"]
    printed = CliRunner().invoke(main, ["calibrate", str(file), *options], catch_exceptions=False).stdout
    scenario = testbed.load(tiny(tmp_path, **yaml.safe_load(printed)))
    assert scenario.spec.forecast_error.wind.std == pytest.approx(0.1, abs=0.02)
    assert "Warning" not in printed


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        (("forecast", "actual"), {}, "do not say whether this is load, solar or wind"),
        (("load_forecast", "load_real"), {}, "has no measured column for load"),
        (("load_forecast", "load_actual"), {"kind": "wind"}, "has no forecast column for wind"),
        (("load_forecast", "load_actual"), {"kind": "sun"}, "not a kind of member"),
        (("load_forecast", "load_actual"), {"forecast": "load_forcast"}, "Did you mean 'load_forecast'"),
        (
            ("load_forecast", "load_actual"),
            {"forecast": "load_actual", "measured": "load_actual"},
            "both the column 'load_actual'",
        ),
        (("load_forecast", "load_actual"), {}, "only 66 steps"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tmp_path, header, options, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.calibrate(history(tmp_path / "past.csv", header=header, days=1), **options)


@pytest.mark.skipif(not ELIA.is_dir(), reason="set TESTBED_ELIA to a folder with Elia's year 2022")
def test_errors_drawn_from_the_fit_match_the_elia_year(tmp_path):
    file = ELIA / "elia_belgium_2022.csv"
    year, fits = pd.read_csv(file), testbed.calibrate(file)
    published = pd.read_csv(ELIA / "elia_belgium_2022_error_stats.csv", index_col=["series", "forecast"])
    capacity = {kind: year[f"{kind}_capacity_mw"] for kind in ("solar", "wind")} | {
        "load": year.load_measured_mw.mean()
    }
    shares = {kind: (year[fits.forecast[kind]] / base).to_numpy() for kind, base in capacity.items()}
    plants = [solar(list(500 * shares[kind])) | {"name": kind, "kind": kind} for kind in ("solar", "wind")]
    overrides = {
        "time": {"start": "2022-01-01", "timezone": "Europe/Brussels", "days": 365},
        "microgrids": [microgrid(renewables=plants, load=load(list(500 * shares["load"])))],
        "forecast_error": fits[["std", "correlation", "bias"]].to_dict("index"),
    }
    for kind, level in zip(
        shares, realise(testbed.load(tiny(tmp_path), overrides=overrides)).levels, strict=True
    ):
        error, real = (
            pd.Series(100 * (shares[kind] - level / 500)),
            published.loc[kind, fits.forecast[kind].split("_")[1]],
        )
        assert np.sqrt((error**2).mean()) == pytest.approx(real.rmse_pct, rel=0.1)
        assert (error.autocorr(1), error.autocorr(4)) == pytest.approx(
            (real.acf_lag1, real.acf_lag4), abs=0.1
        )
        assert fits.file_rmse_percent[kind] == pytest.approx(real.rmse_pct, abs=0.001)
