"""What a reader must know before quoting a run's figures."""

from typing import Any

from scenarios.model.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from testbed.switches import policy_of
from testbed.wording import counted, is_visible

MARKET_ITEMS = "energy", "imbalance", "reserve", "reserve_penalty", "activation", "tap", "co2_import"


def stoppage(summary: dict[str, Any]) -> str:
    stopped = summary["stopped"]
    return f"The run stopped after {stopped['steps']} of {summary['steps']} steps: {stopped['cause']}."


def cautions(summary: dict[str, Any]) -> list[str]:
    """The warnings that a reader must know before quoting the figures."""
    if not summary["complete"]:
        return [stoppage(summary)]
    return [
        *_control_cautions(summary),
        *_realtime_cautions(summary),
        *_reserve_cautions(summary),
        *_disturbance_cautions(summary),
        *_price_cautions(summary),
        *_demand_cautions(summary),
    ]


def _reserve_cautions(summary: dict[str, Any]) -> list[str]:
    """Real-time control holds the network's limits at the cost of what ranks below them."""
    steps = summary.get("actual", {}).get("below_min_reserve_steps")
    if not steps or policy_of(summary).realtime == "none":
        return []
    missing_kwh = summary["actual"]["below_min_reserve_kwh"]
    return [
        f"a minimum reserve did not hold in {counted(steps, 'step')}, by {missing_kwh:.1f} kW·h in all. "
        "events.csv says when."
    ]


def _demand_cautions(summary: dict[str, Any]) -> list[str]:
    actual = summary.get("actual", {})
    found = []
    if sessions := actual.get("sessions_short"):
        found.append(
            f"{counted(round(sessions), 'car')} left short of energy, by "
            f"{actual['charging_missing_kwh']:.2f} kWh in all. sessions.csv says which."
        )
    if is_visible(actual.get("discomfort_kh")):
        found.append(
            f"buildings were outside their comfort bands for {actual['discomfort_kh']:.1f} K·h in all. "
            "events.csv says which."
        )
    return found


def _breaks_a_limit(outcome: dict[str, Any]) -> bool:
    return bool(outcome["violation_steps"] or outcome["below_min_reserve_steps"])


def _control_cautions(summary: dict[str, Any]) -> list[str]:
    first = summary["phase1"]
    actual = summary.get("actual", {})
    outcome = summary.get("actual", summary["planned"])
    found = []
    if not first["converged"]:
        if summary["days"] == 1:
            found.append(
                f"Phase 1 had not converged after {first['rounds']} rounds, so the plan is not the optimum."
            )
        else:
            found.append(
                "Phase 1 did not converge on every day, so the plan is not the optimum. See events.csv."
            )
    if policy_of(summary).perfect_foresight and _breaks_a_limit(summary["planned"]):
        found.append(
            "even with the actual values no plan keeps every limit, "
            f"so {summary['policy']} follows the nearest one."
        )
    if "risk" in summary and summary["risk"] is None:
        found.append(
            f"the policy {summary['policy']} has no forecast_error to take margins from, so it has no chance "
            "constraints."
        )
    if steps := outcome["reduced_margin_steps"]:
        found.append(
            f"the full margins could not be kept in {steps} steps, where the chance constraints are relaxed "
            "and the risk is higher than asked."
        )
    if count := actual.get("unconverged_replans"):
        found.append(f"Phase 1 did not converge in {count} re-plans. See events.csv.")
    if count := actual.get("failed_replans"):
        found.append(f"{count} re-plans failed, leaving the last plan in force. See events.csv.")
    if steps := actual.get("unsolved_steps"):
        found.append(f"the power flow had no solution in {steps} steps. See events.csv.")
    return found


def _realtime_cautions(summary: dict[str, Any]) -> list[str]:
    actual = summary.get("actual", {})
    found = []
    if policy_of(summary).realtime != "none" and actual.get("violation_steps"):
        found.append(
            f"real-time control left {counted(actual['violation_steps'], 'step')} beyond a network limit"
            f"{_broken_limits(summary)}. events.csv says where and when."
        )
    if steps := actual.get("realtime_hunting_steps"):
        found.append(f"real-time control did not settle in {counted(steps, 'step')}. See events.csv.")
    if steps := actual.get("realtime_no_answer_steps"):
        found.append(
            f"in {counted(steps, 'step')}, real-time control went without a microgrid that did not answer. "
            "See events.csv."
        )
    return found


def _broken_limits(summary: dict[str, Any]) -> str:
    """A clause on the simulated day's extremes that are beyond their limits."""
    actual = summary["actual"]
    if actual["unsolved_steps"]:  # the extremes are unknown
        return ""
    low_pu, high_pu = summary["voltage_limits_pu"]
    broken = []
    if actual["max_loading_percent"] > 100 + LOADING_TOLERANCE_PERCENT:
        broken.append(f"a loading of up to {actual['max_loading_percent']:.1f} %")
    if actual["v_min_pu"] < low_pu - VOLTAGE_TOLERANCE_PU:
        broken.append(f"a voltage as low as {actual['v_min_pu']:.4f} pu")
    if actual["v_max_pu"] > high_pu + VOLTAGE_TOLERANCE_PU:
        broken.append(f"a voltage as high as {actual['v_max_pu']:.4f} pu")
    return f", with {' and '.join(broken)}" if broken else ""


def _price_cautions(summary: dict[str, Any]) -> list[str]:
    found = []
    if steps := summary["phase1"].get("scarce_reserve_steps"):
        found.append(
            f"in {counted(steps, 'step')}, a minimum reserve is met only at an internal price above every "
            "energy price. If it takes all that the members can hold, that price is arbitrary, and so are "
            "the members' bills; the total is not affected. Lower the minimum a little to tell."
        )
    if summary["phase1"].get("capped_price_steps") or summary.get("actual", {}).get("capped_replans"):
        found.append(
            "nodal prices rest on their cap, where the microgrids could not keep a limit or a margin. The "
            "cap is an assumption, and moves money between the members and the aggregator. See events.csv."
        )
    return found


def _disturbance_cautions(summary: dict[str, Any]) -> list[str]:
    actual = summary.get("actual", {})
    outcome = summary.get("actual", summary["planned"])
    found = []
    if served := summary["served"]:
        text = (
            f"the units of {', '.join(served)} are known to the owner alone, so no total that needs their "
            "costs is known, and no chart has their load or renewable output."
        )
        bill = [outcome["bill_eur"].get(item, 0) for item in MARKET_ITEMS]
        if None not in bill:
            text += f" The market's part of the bill is {sum(bill):.2f} EUR."
        found.append(text)
    if is_visible(actual.get("undelivered_kwh")):
        found.append(
            f"{actual['undelivered_kwh']:.1f} kWh of the {actual['asked_kwh']:.1f} kWh of reserve activation "
            "were not delivered."
        )
    if absent := summary["phase3"]["absent"]:
        found.append(
            f"a microgrid had no supply or did not answer a day ahead, {counted(absent, 'time')}, "
            "and so committed nothing for that day. See events.csv."
        )
    if summary["phase3"]["disturbed"] and _breaks_a_limit(summary["planned"]):
        found.append(
            "events, an earlier day, or the demand of chargers and heat pumps left no day-ahead plan that "
            "keeps every limit, so the nearest one is followed."
        )
    if count := actual.get("partial_replans"):
        found.append(
            f"{counted(count, 're-plan')} went without a microgrid central controller (MGCC) that did not "
            "answer. See events.csv."
        )
    if actual.get("unsupplied_steps"):
        text = "some buses were cut off"
        if actual["unsupplied_kwh"] is not None:
            text += f", and {actual['unsupplied_kwh']:.1f} kWh of load with them"
        found.append(f"{text}. They count as 0 pu, and the lost load has no price.")
    return found
