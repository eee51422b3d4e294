"""A diagram of roles laid out for one width: the market on top, then the AGS, then a row of members."""

import math
from collections.abc import Sequence

from testbed.charts.labels import LINE_PX, width_px
from testbed.charts.roles import Exchange, Party, Roles
from testbed.charts.styles import ROLE_COLORS
from testbed.charts.wiring_boxes import Text, wrap
from testbed.charts.wiring_curves import TIP_PX, Point
from testbed.charts.wiring_sheet import Arrow, Frame, WiringSheet

_EDGE_PX = 2
_HEAD_PX = 24
_LEVEL_GAP_PX = 38
_DROP_PX = 14  # from the line that joins the members to their boxes
_GUTTER_PX = 6
_BOX_PX = 116, 170  # the least and the most width of a member's box
_LEAST_BOXES = 3  # on a phone they are narrower
_PAD_PX = 5
_CHIP_PX = 9
_APART_PX = 7  # of each arrow of a pair from the middle


def draw_up_roles(roles: Roles, room_px: int) -> WiringSheet:
    sheet = WiringSheet(width=room_px)
    middle = room_px / 2
    levels = [("Market", "market", roles.with_market)]
    if roles.with_ags is not None:
        levels.append(("Aggregator supervisor (AGS)", "ags", roles.with_ags))
    top: float = _EDGE_PX
    for name, role, exchange in levels:
        width = max(width_px(name, bold=True) + 4 * _PAD_PX, 160)
        _add_box(sheet, name, role, left=middle - width / 2, top=top, width=width, height=_HEAD_PX)
        top += _HEAD_PX
        _add_exchange(sheet, exchange, middle, top)
        top += _LEVEL_GAP_PX
    _add_members(sheet, roles, top)
    return sheet


def _add_members(sheet: WiringSheet, roles: Roles, top: float) -> None:
    room = sheet.width - 2 * _EDGE_PX + _GUTTER_PX
    others = [] if roles.others is None else [roles.others]
    boxes = max(int(room / (_BOX_PX[0] + _GUTTER_PX)), _LEAST_BOXES)
    parties = [*_at_most(roles.microgrids, boxes - len(others)), *others]
    pitch = min(room / len(parties), _BOX_PX[1])
    width = pitch - _GUTTER_PX
    height = _HEAD_PX + LINE_PX * max(len(party.kinds) for party in parties) + 2 * _PAD_PX
    lefts = [(sheet.width - pitch * len(parties) + _GUTTER_PX) / 2 + k * pitch for k in range(len(parties))]
    for party, left in zip(parties, lefts, strict=True):
        _add_box(sheet, party.name, "member", left=left, top=top + _DROP_PX, width=width, height=height)
        _add_kinds(sheet, party, left, top + _DROP_PX + _HEAD_PX + _PAD_PX, width)
        if party is not roles.others or roles.with_ags is None:
            _add_line(sheet, (left + width / 2, top), (left + width / 2, top + _DROP_PX))
    joined = lefts if roles.with_ags is None else lefts[: len(parties) - len(others)]
    ends = [left + width / 2 for left in joined] + [sheet.width / 2 + side * _APART_PX for side in (-1, 1)]
    _add_line(sheet, (min(ends), top), (max(ends), top))
    sheet.height = top + _DROP_PX + height + _EDGE_PX


def _at_most(microgrids: Sequence[Party], count: int) -> list[Party]:
    """Those for which there is no room share the last box."""
    if len(microgrids) <= count:
        return list(microgrids)
    rest = microgrids[count - 1 :]
    kinds = dict.fromkeys(kind for party in sorted(rest, key=lambda p: -len(p.kinds)) for kind in party.kinds)
    return [*microgrids[: count - 1], Party(f"{len(rest)} more", list(kinds))]


def _add_box(
    sheet: WiringSheet, name: str, role: str, *, left: float, top: float, width: float, height: float
) -> None:
    color = ROLE_COLORS[role]
    frame = Frame(x=left, y=top, width=width, height=height, head_height=_HEAD_PX, color=color, rules=[])
    sheet.frames.append(frame)
    name = _cut(name, width - _PAD_PX, bold=True)
    sheet.texts.append(Text(name, x=left + width / 2, y=top + _HEAD_PX / 2, anchor="middle", tone="name"))


def _add_kinds(sheet: WiringSheet, party: Party, left: float, top: float, width: float) -> None:
    indent = _PAD_PX + _CHIP_PX + 4
    for row, (name, color) in enumerate(party.kinds):
        y = top + LINE_PX * (row + 0.5)
        chip = Frame(
            x=left + _PAD_PX,
            y=y - _CHIP_PX / 2,
            width=_CHIP_PX,
            height=_CHIP_PX,
            head_height=_CHIP_PX,
            color=color,
            rules=[],
        )
        sheet.frames.append(chip)
        name = _cut(name, width - indent, bold=False)
        sheet.texts.append(Text(name, x=left + indent, y=y, anchor="start", tone="variable"))


def _add_exchange(sheet: WiringSheet, exchange: Exchange, middle: float, top: float) -> None:
    """An arrow down with its words on the left, and one up with its words on the right."""
    bottom = top + _LEVEL_GAP_PX
    for side, words, start, end in (-1, exchange.down, top, bottom), (1, exchange.up, bottom, top):
        x = middle + side * _APART_PX
        neck = end - math.copysign(TIP_PX, end - start)
        _add_line(
            sheet, (x, start), (x, neck), tip=[(x - TIP_PX / 2, neck), (x, end), (x + TIP_PX / 2, neck)]
        )
        lines = wrap(words, middle - 2 * _APART_PX - _EDGE_PX, bold=False)
        for k, line in enumerate(lines):
            y = (top + bottom) / 2 + LINE_PX * (k - (len(lines) - 1) / 2)
            text = Text(
                line, x=x + side * _APART_PX, y=y, anchor="end" if side < 0 else "start", tone="variable"
            )
            sheet.texts.append(text)


def _add_line(sheet: WiringSheet, start: Point, end: Point, tip: Sequence[Point] = ()) -> None:
    sheet.arrows.append(Arrow(curve=[start, start, end, end], tip=list(tip or [end] * 3), is_delayed=False))


def _cut(text: str, room_px: float, bold: bool) -> str:
    """On one line. Too long a text loses its middle, since names often differ only at their end."""
    text = " ".join(text.split())
    if width_px(text, bold) <= room_px:
        return text
    shorter = (
        f"{text[: kept - kept // 2]}…{text[-(kept // 2) :]}" for kept in range(min(len(text), 60), 1, -1)
    )
    return next((each for each in shorter if width_px(each, bold) + 4 <= room_px), "…")
