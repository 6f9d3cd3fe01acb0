"""A curve in the site file: a list of [x, y] pairs."""

from itertools import pairwise

from roofwatch_core.site.table import Table, is_number

Curve = tuple[tuple[float, float], ...]


def read_curve(table: Table, key: str, example: str) -> Curve | None:
    """Pairs of numbers, sorted by the first."""
    value = table.value(key)
    if value is None:
        return None
    if not (isinstance(value, list) and value and all(map(_is_pair, value))):
        table.fail(key, f"write pairs of numbers, such as {example}")
    pairs = tuple(sorted((float(x), float(y)) for x, y in value))
    for (x, _), (next_x, _) in pairwise(pairs):
        if x == next_x:
            table.fail(key, f"{x:g} stands twice; keep one")
    return pairs


def _is_pair(item: object) -> bool:
    return isinstance(item, list) and len(item) == 2 and all(map(is_number, item))
