"""The derived tiers. The column SUBJECT.FIELD is the field FIELD under the tag `subject`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from roofwatch_core.times import DAY_MS, Span
from roofwatch_store.base import Tier
from roofwatch_store.frame import Column, Frame, join, merge, present, spread
from roofwatch_store.influx.client import Client, Series
from roofwatch_store.influx.influxql import identifier, string, where
from roofwatch_store.influx.lines import frame_lines, in_requests, series_key

_WORTH_A_LOOK_MS = 2 * DAY_MS
"""A wildcard gives each subject the fields of all, as nulls. For more intervals than this, asking
first which fields each has is cheaper. The other tiers have too few rows or fields to gain."""


def read_tier(
    client: Client, site: str, tier: Tier, span: Span, columns: Sequence[str] | None
) -> Frame:
    scope = f"FROM {tier} {where(span, site=site)}"
    if columns is not None:
        statements = _narrow_statements(scope, columns)
    elif tier is Tier.INTERVALS and span.end_ms - span.start_ms > _WORTH_A_LOOK_MS:
        statements = _narrow_statements(scope, _filled_columns(client, scope))
    else:
        statements = [f"SELECT *::field {scope} GROUP BY subject"]
    if not statements:
        return Frame()
    chunks = defaultdict(list)
    for series in client.query(";".join(statements)):
        subject = series.tags["subject"]
        chunks[subject].append(to_frame(series, f"{subject}."))
    frame = join([merge(pieces) for pieces in chunks.values()])
    return frame if columns is None else frame.select(columns).pruned()


def replace_tier(client: Client, site: str, tier: Tier, span: Span, frame: Frame) -> None:
    """A write only adds to a point's fields, so a value that is gone takes a DELETE.

    That is slow and leaves a hole for a moment, so it is kept for when it is needed.
    """
    stored = read_tier(client, site, tier, span, None)
    if len(stored):
        times_ms = np.union1d(stored.times_ms, frame.times_ms)
        stored, frame = spread(stored, times_ms), spread(frame, times_ms)
        outdated, changed = np.zeros((2, len(times_ms)), bool)
        for name in stored.columns.keys() | frame.columns.keys():
            old, new = stored[name], frame[name]
            filled = present(new)
            outdated |= present(old) & ~filled
            changed |= filled & (old != new)
        if gone := stored.take(outdated).span:
            client.records(f"DELETE FROM {tier} {where(gone, site=site)}")
            changed |= (times_ms >= gone.start_ms) & (times_ms < gone.end_ms)
        frame = frame.take(changed)
    for body in in_requests(_lines(site, tier, frame)):
        client.write(body)


def to_frame(series: Series, prefix: str = "") -> Frame:
    """Columns without any value are left out."""
    times_ms, *cells = zip(*series.rows, strict=True)
    columns = {}
    for name, values in zip(series.columns[1:], cells, strict=True):
        # After a wildcard, most are empty.
        if values[0] is not None or values.count(None) < len(values):
            example = next(value for value in values if value is not None)
            columns[prefix + name] = np.array(values, object if isinstance(example, str) else float)
    return Frame(np.array(times_ms, np.int64), columns)


def _filled_columns(client: Client, scope: str) -> Iterator[str]:
    for row in client.records(f"SELECT first(*) {scope} GROUP BY subject"):
        for name, value in row.items():
            if name.startswith("first_") and value is not None:
                yield f"{row['subject']}.{name.removeprefix('first_')}"


def _narrow_statements(scope: str, columns: Iterable[str]) -> list[str]:
    """One for each set of subjects that have the same fields."""
    fields: dict[str, set[str]] = defaultdict(set)
    for column in columns:
        subject, field = column.rsplit(".", 1)
        fields[subject].add(identifier(field))
    alike = defaultdict(list)
    for subject, own in fields.items():
        alike[", ".join(sorted(own))].append(f"subject = {string(subject)}")
    return [
        f"SELECT {selection} {scope} AND ({' OR '.join(subjects)}) GROUP BY subject"
        for selection, subjects in alike.items()
    ]


def _lines(site: str, tier: Tier, frame: Frame) -> Iterator[bytes]:
    subjects: dict[str, dict[str, Column]] = defaultdict(dict)
    for name, values in frame.columns.items():
        subject, field = name.rsplit(".", 1)
        subjects[subject][field] = values
    for subject, fields in subjects.items():
        series = series_key(tier, site=site, subject=subject)
        yield from frame_lines(series, Frame(frame.times_ms, fields))
