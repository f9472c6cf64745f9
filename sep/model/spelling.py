"""Wording that the model's messages share."""

import difflib
from collections.abc import Iterable


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, if any is near."""
    by_lower = {name.lower(): name for name in known if name != word}
    near = difflib.get_close_matches(word.lower()[:100], by_lower, n=1)
    return f"; did you mean '{by_lower[near[0]]}'?" if near else ""


def listed(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
