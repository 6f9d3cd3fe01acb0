"""Unquoted decimal commas in a comma-separated file: 812,5 arrives as two cells."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

_WHOLE = re.compile(r"\s*[-+]?\s*\d+")
_DECIMALS = re.compile(r"\d+(?:[eE][-+]?\d+)?\s*")


def decimal_commas(cells: Sequence[str], width: int, whole: Collection[int]) -> list[int] | None:
    """The cells whose comma is a decimal one; None unless just one choice gives `width` columns.

    `whole` holds the columns that never have decimals.
    """
    joinable = tuple(
        bool(_WHOLE.fullmatch(cell) and _DECIMALS.fullmatch(after))
        for cell, after in zip(cells, [*cells[1:], ""], strict=True)
    )
    return _only_choice(joinable, width, frozenset(whole))


@lru_cache(maxsize=1024)
def _only_choice(joinable: tuple[bool, ...], width: int, whole: frozenset[int]) -> list[int] | None:
    # For each number of cells used so far: the way to get there, or None if there are several.
    ways: dict[int, list[int] | None] = {0: []}
    for column in range(width):
        reached: dict[int, list[int] | None] = {}
        for used, way in ways.items():
            steps = [(used + 1, way)]
            if used < len(joinable) and joinable[used] and column not in whole:
                steps.append((used + 2, None if way is None else [*way, used]))
            for target, longer in steps:
                if width - column - 1 <= len(joinable) - target <= 2 * (width - column - 1):
                    reached[target] = None if target in reached else longer
        ways = reached
    return ways.get(len(joinable))


def rejoined(cells: Sequence[str], commas: Collection[int]) -> list[str]:
    text = "".join(cell + ("." if n in commas else "\0") for n, cell in enumerate(cells))
    return text.split("\0")[:-1]
