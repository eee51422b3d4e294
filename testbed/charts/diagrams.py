"""The layout of any diagram of boxes and arrows."""

from testbed.charts.roles import Roles
from testbed.charts.roles_sheet import draw_up_roles
from testbed.charts.wiring import Wiring
from testbed.charts.wiring_sheet import WiringSheet, draw_up_wiring


def draw_up_diagram(chart: Wiring | Roles, room_px: int) -> WiringSheet:
    return draw_up_roles(chart, room_px) if isinstance(chart, Roles) else draw_up_wiring(chart, room_px)
