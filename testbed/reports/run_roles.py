"""Who trades and talks with whom in a run."""

from collections.abc import Iterable

from testbed.charts import styles
from testbed.charts.model import Plate
from testbed.charts.roles import Exchange, Party, Roles
from testbed.reports import unit_kinds
from testbed.reports.run_data import RunData

_RESERVE_TERMS = "reserve_up_price", "reserve_down_price", "min_reserve_up_kw", "min_reserve_down_kw"


def roles(run: RunData) -> Plate:
    has_reserve = any(run.price(column).any() for column in _RESERVE_TERMS)
    goods = "energy and reserve" if has_reserve else "energy"
    outside = run.member_kinds[len(run.microgrids) :]
    if not run.policy.coordinated:
        with_market = Exchange(down="Prices", up=f"Each trades its own {goods}")
        with_ags = None
        caption = "There is no aggregation: each member trades alone, and no plan allows for the network."
        if run.policy.realtime != "none":
            caption += " Real-time control still acts on the feeder."
    else:
        with_market = Exchange(down="Prices", up=f"Trades {goods} for all")
        with_ags, caption = _with_ags(run, goods)
        if len(outside):
            caption += " The other members make no offers: the AGS plans with their forecasts."
    chart = Roles(
        microgrids=[_party(name, run.unit_kinds[rows]) for name, rows in run.unit_rows.items()],
        others=_party("Others", outside) if len(outside) else None,
        with_market=with_market,
        with_ags=with_ags,
        description="Diagram of the market and the members, with each member's kinds of unit",
    )
    return Plate.of("roles", "Who trades with whom", caption, chart)


def _with_ags(run: RunData, goods: str) -> tuple[Exchange, str]:
    """What passes between the AGS and the microgrids, and the caption."""
    if run.summary["phase1"]["method"] == "central" and not run.policy.has_nodal_prices:
        caption = "In this run, one central problem makes the day-ahead plan from every microgrid's data."
        return Exchange(down="A dispatch, then corrections", up="Units, costs and forecasts"), caption
    prices = "Nodal prices" if run.policy.has_nodal_prices else "Internal prices"
    caption = (
        "Each microgrid central controller (MGCC) answers the AGS's prices with offers, and sends neither "
        "its units nor its costs. The AGS checks the plan against the network."
    )
    return Exchange(down=f"{prices}, then corrections", up=f"Offers of {goods}"), caption


def _party(name: str, kinds: Iterable[str]) -> Party:
    known = [(unit_kinds.NAMES[kind], unit_kinds.COLORS[kind]) for kind in unit_kinds.in_order(kinds)]
    return Party(name, known or [("Not disclosed", styles.UNKNOWN_UNITS)])
