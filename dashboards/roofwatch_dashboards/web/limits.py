"""How much one request may ask for. Anything more is refused before the store is read."""

from collections.abc import Sequence
from datetime import date

from roofwatch_core.errors import InputError
from roofwatch_core.times import Span
from roofwatch_dashboards.web.results import Results
from roofwatch_store import Tier

FIRST_DAY, LAST_DAY = date(1971, 1, 1), date(2198, 12, 31)
"""Whole years that lie within a store's times in every zone."""
MOST_SERIES = 50
MOST_DAYS = {Tier.MINUTES: 31, Tier.INTERVALS: 366, Tier.DAYS: 366}


class BadRequestError(InputError):
    """The request is wrong, not the store or its settings."""


def checked_day(day: date) -> date:
    if not FIRST_DAY <= day <= LAST_DAY:
        raise BadRequestError(
            f"{day} is out of range; ask for a day from {FIRST_DAY} to {LAST_DAY}"
        )
    return day


def checked_span(results: Results, tier: Tier, first: date | None, last: date | None) -> Span:
    """From the start of one of the site's days to the end of another. One alone is that day."""
    first = checked_day(first or last or results.last_day)
    last = checked_day(last or first)
    if last < first:
        raise BadRequestError(f"to ({last}) lies before from ({first}); swap them")
    if tier in MOST_DAYS and (days := (last - first).days + 1) > MOST_DAYS[tier]:
        raise BadRequestError(
            f"{days:,} days of {tier} are too many; ask for up to {MOST_DAYS[tier]} at a time, "
            "or use `roofwatch export`"
        )
    return results.span_of(first, last)


def checked_series(results: Results, keys: Sequence[str]) -> list[str]:
    keys = list(dict.fromkeys(keys))
    if len(keys) > MOST_SERIES:
        raise BadRequestError(f"{len(keys)} series are too many; choose up to {MOST_SERIES}")
    for key in keys:
        if key not in results.units:
            raise BadRequestError(
                f"{results.site.id} has no results for a series {key!r:.100}; "
                "name one as channels.NAME or derived.ARRAY.QUANTITY"
            )
    return keys
