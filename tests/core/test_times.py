from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from roofwatch_core import times
from roofwatch_core.times import ALL_TIME, HOUR_MS, Span

SPANS = st.lists(st.builds(Span, st.integers(0, 60), st.integers(0, 60)), max_size=8)


def moments(spans):
    return {time_ms for span in spans for time_ms in range(span.start_ms, span.end_ms)}


def test_a_known_moment():
    assert times.to_ms(datetime(2001, 9, 9, 1, 46, 40, tzinfo=UTC)) == 10**12
    assert times.iso(10**12) == "2001-09-09T01:46:40Z"
    assert times.iso(10**12 + 7) == "2001-09-09T01:46:40.007Z"
    assert times.iso(ALL_TIME.end_ms) == "2200-01-01T00:00:00Z"


@given(st.integers(0, ALL_TIME.end_ms))
def test_no_millisecond_is_lost_on_the_way_through_a_zone(time_ms):
    assert times.to_ms(times.to_datetime(time_ms, ZoneInfo("Europe/Brussels"))) == time_ms


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Berlin", date(2025, 3, 30), 23),
        ("Europe/Berlin", date(2025, 10, 26), 25),
        # Chile's clocks skip midnight itself.
        ("America/Santiago", date(2024, 9, 7), 24),
        ("America/Santiago", date(2024, 9, 8), 23),
    ],
)
def test_days_are_as_long_as_the_zone_makes_them(zone, day, hours):
    start, end = (times.midnight_ms(day + timedelta(days=n), ZoneInfo(zone)) for n in (0, 1))
    assert end - start == hours * HOUR_MS


@pytest.mark.parametrize(
    ("text", "duration_ms"),
    [("250ms", 250), ("1s", 1000), (" 10 Min ", 600_000), ("1,5h", 5_400_000), ("2d", 172_800_000)],
)
def test_durations(text, duration_ms):
    assert times.parse_duration(text) == duration_ms


@pytest.mark.parametrize("text", ["", "10", "0s", "-1s", "1 fortnight", "0.1ms", "9" * 400 + "s"])
def test_a_bad_duration_gets_the_remedy(text):
    with pytest.raises(ValueError, match="with its unit"):
        times.parse_duration(text)


@given(st.integers(1, 10**6), st.sampled_from([1, 1000, 60_000, 3_600_000]))
def test_a_formatted_duration_reads_back(count, unit_ms):
    assert times.parse_duration(times.format_duration(count * unit_ms)) == count * unit_ms


@pytest.mark.parametrize(
    ("text", "hours_in_july"),
    [
        *[("Europe/Brussels", 2), (" europe/brussels ", 2), ("utc", 0), ("UTC+1", 1)],
        *[("gmt -3:30", -3.5), ("+0545", 5.75), ("Etc/GMT+5", -5)],
    ],
)
def test_zones(text, hours_in_july):
    offset = datetime(2025, 7, 1, tzinfo=times.parse_zone(text)).utcoffset()
    assert offset == timedelta(hours=hours_in_july)


@pytest.mark.parametrize(
    "text", ["", "Europe", "Mars/Olympus", "UTC+15", "UTC+1:75", "+0160", "../x", "a\0"]
)
def test_a_bad_zone_gets_the_remedy(text):
    with pytest.raises(ValueError, match="name a zone"):
        times.parse_zone(text)


@given(SPANS)
def test_merged_spans_hold_the_same_moments_and_do_not_touch(spans):
    merged = times.merge_spans(spans)
    assert moments(merged) == moments(spans)
    assert all(a.end_ms < b.start_ms for a, b in pairwise(merged))


@given(SPANS)
def test_hull_and_overlap(spans):
    held = moments(spans)
    assert times.hull([None, *spans]) == (Span(min(held), max(held) + 1) if held else None)
    assert moments(span & Span(20, 40) for span in spans) == held & set(range(20, 40))


def test_a_short_gap_is_bridged_on_request():
    spans = [Span(0, 10), Span(15, 20), Span(26, 30)]
    assert times.merge_spans(spans, bridge_ms=5) == [Span(0, 20), Span(26, 30)]
