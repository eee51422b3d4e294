"""The overview figure of a plan or a run."""

import io
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from scenarios.clock import STEP_H
from testbed.digest import heading

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_STAGES: dict[str, dict[str, Any]] = {
    "phase1": {"label": "Phase 1 (network ignored)", "color": "#999999", "linewidth": 1.1},
    "phase3": {"label": "Day-ahead plan", "color": "#0072B2", "linewidth": 1.9},
    "actual": {"label": "Reality", "color": "#E69F00", "linewidth": 1.3},
}
_LIMIT: dict[str, Any] = {"label": "Limit", "color": "black", "linewidth": 1, "linestyle": "--"}


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure without pyplot having been set up."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=90)
        return picture.getvalue()


def overview(
    summary: dict[str, Any], grid: pd.DataFrame, prices: pd.DataFrame, units: pd.DataFrame
) -> Figure:
    figure = _Picture(figsize=(12, 10), layout="constrained")
    panels = figure.subplots(4, 2, sharex=True)
    (exchange, price), (loading, voltage), (up, down), (tap, charge) = panels
    stages = {name: style for name, style in _STAGES.items() if name in set(grid.stage)}
    for name, style in stages.items():
        rows = grid[grid.stage == name]
        for axes, column in (
            (exchange, "p_kw"), (loading, "max_loading_percent"), (voltage, "v_min_pu"),
            (voltage, "v_max_pu"), (up, "reserve_up_kw"), (down, "reserve_down_kw"), (tap, "tap"),
        ):  # fmt: skip
            _steps(axes, rows[column], **style)
        batteries = units[(units.stage == name) & units.soc_percent.notna()]
        if len(batteries):
            means = batteries.groupby("time")[["soc_percent", "soc_end_percent"]].mean()
            soc_percent = [*means.soc_percent, means.soc_end_percent.iloc[-1]]
            charge.plot(STEP_H * np.arange(len(soc_percent)), soc_percent, **style)

    exchange.axhline(0, color="black", linewidth=0.5)
    loading.axhline(100, **_LIMIT)
    for limit in summary["voltage_limits_pu"]:
        voltage.axhline(limit, **_LIMIT)
    _steps(up, prices.min_reserve_up_kw, **_LIMIT)
    _steps(down, prices.min_reserve_down_kw, **_LIMIT)
    _steps(price, prices.buy_price, label="Buy", color="#D55E00", linewidth=1)
    _steps(price, prices.sell_price, label="Sell", color="#56B4E9", linewidth=1)
    if prices.internal_energy_price.notna().any():
        _steps(
            price, prices.internal_energy_price, label="Internal", color="black", linewidth=1.6, linestyle=":"
        )
    price.margins(y=0.18)
    price.legend(ncols=3, loc="upper left", frameon=False, fontsize="small", borderaxespad=0.1)
    tap.yaxis.set_major_locator(MaxNLocator(integer=True))
    tap.set_ylim(min(grid.tap.min(), 0) - 1, max(grid.tap.max(), 0) + 1)
    charge.set_ylim(0, 100)
    if not charge.lines:
        charge.text(0.5, 0.5, "No batteries", transform=charge.transAxes, ha="center", color="#666666")

    for axes, title, unit in (
        (exchange, "Export to the main grid", "kW"),
        (price, "Energy prices", "EUR/kWh"),
        (loading, "Highest loading of a line or transformer", "%"),
        (voltage, "Highest and lowest bus voltage", "pu"),
        (up, "Up reserve", "kW"),
        (down, "Down reserve", "kW"),
        (tap, "Tap changer", "position"),
        (charge, "Mean charge of the batteries", "%"),
    ):
        axes.set_title(title, loc="left", fontsize="medium")
        axes.set_ylabel(unit)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    # The axis counts hours elapsed, so a day on which the clocks change has no gap and no overlap.
    hours, days = prices.time[prices.time.dt.minute == 0], summary["days"]
    ticks = (
        hours[hours.dt.hour % 3 == 0] if days == 1 else hours.groupby(hours.dt.date).head(1)[:: -(-days // 7)]
    )
    for axes in panels[-1]:
        axes.set_xticks(STEP_H * ticks.index.to_numpy(), ticks.dt.strftime("%H:%M" if days == 1 else "%d %b"))
        axes.set(xlim=(0, STEP_H * len(prices)), xlabel=f"Local time ({summary['timezone']})")
    handles = [Line2D([], [], **style) for style in (*stages.values(), _LIMIT)]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    figure.suptitle(textwrap.fill(heading(summary), 100), parse_math=False, fontweight="bold")
    return figure


def _steps(axes: Axes, values: pd.Series, **style: Any) -> None:
    axes.stairs(values, STEP_H * np.arange(len(values) + 1), baseline=None, zorder=2, **style)
