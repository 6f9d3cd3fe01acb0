"""Times as a message shows them."""

from datetime import tzinfo

from roofwatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, to_datetime

_UNITS = (("d", DAY_MS), ("h", HOUR_MS), ("min", MINUTE_MS), ("s", SECOND_MS))


def moment(time_ms: int, zone: tzinfo) -> str:
    return f"{to_datetime(time_ms, zone):%Y-%m-%d %H:%M %Z}"


def length(duration_ms: float) -> str:
    """In its two largest units, such as "2 h 5 min"."""
    rest = round(duration_ms / SECOND_MS) * SECOND_MS
    parts: list[str] = []
    for unit, size in _UNITS:
        count, rest = divmod(rest, size)
        if count or parts:
            parts.append(f"{count} {unit}" if count else "")
    return " ".join(parts[:2]).strip() or "0 s"
