"""Text in a figure shows as it was typed, in a font that has its letters."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def keep_as_typed(figure: Figure) -> None:
    """Left alone, matplotlib reads text between dollar signs as a formula."""
    for text in figure.findobj(Text):
        text.set(parse_math=False, usetex=False)
        words = text.get_text()
        if not words.isascii():
            missing = {ord(letter) for letter in words if letter != "\n"}
            missing -= _letters(font_manager.findfont(text.get_fontproperties()))
            text.set_fontfamily([*text.get_fontfamily(), *_families_with(frozenset(missing))])


@cache
def _families_with(missing: frozenset[int]) -> list[str]:
    families = []
    for font in font_manager.fontManager.ttflist:
        if missing and not font.name.startswith("Last Resort") and missing & _letters(font.fname):
            families.append(font.name)
            missing -= _letters(font.fname)
    return families


@cache
def _letters(path: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):  # a font that was removed, or that FreeType cannot read
        return frozenset(font_manager.get_font(path).get_charmap())
    return frozenset()
