"""The switches of `control` that were in force in a run: as they are stored, and in words."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from scenarios.spec.control import Control
from scenarios.spec.policies import POLICIES, Policy

Switches = dict[str, Any]  # by their keys in `control`
TITLES = {
    "pricing": "Pricing",
    "realtime": "Real-time control",
    "margins": "Margins",
    "reserve_confidence": "Reserve confidence",
}


def stored_switches(control: Control) -> Switches:
    policy = control.switches
    return {
        "pricing": policy.pricing,
        "realtime": policy.realtime,
        "margins": policy.uses_margins,
        "reserve_confidence": control.reserve_confidence if policy.coordinated else None,
    }


def paper_switches(policy: str) -> Switches:
    """Those of every run that was stored before the switches existed."""
    margins = POLICIES[policy].uses_margins
    return {"pricing": "uniform", "realtime": "none", "margins": margins, "reserve_confidence": None}


def switches_of(summary: Mapping[str, Any]) -> Switches:
    return dict(summary.get("control") or paper_switches(summary["policy"]))


def policy_of(summary: Mapping[str, Any]) -> Policy:
    """A run's policy as it acted, which need not be as it would by default today."""
    switches = switches_of(summary)
    return replace(
        POLICIES[summary["policy"]],
        pricing=switches["pricing"],
        realtime=switches["realtime"],
        uses_margins=switches["margins"],
    )


def value_text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else str(value)


def phrases(switches: Switches) -> dict[str, str]:
    """Each switch in a few words, by its key."""
    realtime = "no" if switches["realtime"] == "none" else switches["realtime"]
    confidence = switches["reserve_confidence"]
    reserve = (
        "all reserve sold" if confidence is None else f"reserve sold at {100 * confidence:g} % confidence"
    )
    return {
        "pricing": f"{switches['pricing']} pricing",
        "realtime": f"{realtime} real-time control",
        "margins": "margins" if switches["margins"] else "no margins",
        "reserve_confidence": reserve,
    }


def notable(policy: str, switches: Switches) -> dict[str, str]:
    """The phrases of the switches that depart from the paper's method, or from the policy's defaults."""
    usual = paper_switches(policy), stored_switches(Control(policy=policy))
    words = phrases(switches)
    return {key: words[key] for key in words if any(each[key] != switches[key] for each in usual)}


def with_switches(subject: str, words: Mapping[str, str]) -> str:
    return f"{subject} ({', '.join(words.values())})" if words else subject
