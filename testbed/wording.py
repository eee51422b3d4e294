"""How counts and amounts are put into text."""

LEAST_SHOWN = 0.05  # a smaller amount prints as 0.0


def is_visible(amount: float | None) -> bool:
    return amount is not None and amount >= LEAST_SHOWN


def counted(count: int, noun: str, plural: str | None = None) -> str:
    if count == 1:
        return f"{count} {noun}"
    return f"{count} {noun}s" if plural is None else f"{count} {plural}"
