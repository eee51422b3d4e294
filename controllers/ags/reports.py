"""Asking all microgrids for a report."""

from dataclasses import fields

import numpy as np

from controllers.protocol.messages import Dialogue, Report, Request, Share
from scenarios.arrays import Floats


def gather(requests: list[Request]) -> Dialogue[Report]:
    """Send Share or Adopt, and stack the reports into one with a row for each microgrid."""
    reports: list[Report] = yield requests
    rows = {}
    for field in fields(Report):
        rows[field.name] = np.array([getattr(report, field.name) for report in reports])
    return Report(**rows)


def share(q_kvar: Floats) -> Dialogue[Report]:
    """Phase 3(a): each microgrid shares its reactive target among its units. Paper: (42d)."""
    return gather([Share(row.copy()) for row in q_kvar])
