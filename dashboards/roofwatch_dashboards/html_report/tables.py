"""The tables of figures that several chapters share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from roofwatch_analytics.results import GLOSSARY
from roofwatch_dashboards.html_report.blocks import Cell, Table
from roofwatch_dashboards.wording import NOT_AVAILABLE, figure, reason

Entry = Mapping[str, Any]


def label_of(section: str, name: str) -> str:
    info = GLOSSARY[section][name]
    return info.label + (f" ({info.unit})" if info.unit not in ("", "text", "yes/no") else "")


def totals_table(
    caption: str, section: str, entries: Mapping[str, Entry], names: Iterable[str] | None = None
) -> Table:
    """A row for each figure with its meaning, and below them the reasons for what is missing."""
    rows: list[list[str | Cell]] = []
    missing: dict[str, dict[str, None]] = {}
    totals = [entry["total"] for entry in entries.values()]
    for name in names or GLOSSARY[section]:
        info = GLOSSARY[section][name]
        if any(total.get(name) is not None for total in totals):
            cells = (figure(section, name, total) for total in totals)
            rows.append([Cell(label_of(section, name), info.meaning), *cells])
        for owner, total in zip(entries, totals, strict=True):
            if name in total and total[name] is None:
                why = reason(total, name)
                shared = all(t.get(name) is None and reason(t, name) == why for t in totals)
                missing.setdefault(why, {})[info.label + f" of {owner}" * (not shared)] = None
    note = " ".join(f"{', '.join(labels)}: {why}." for why, labels in missing.items())
    return Table(caption, ["", *entries], rows, note=note and f"Not available. {note}")


def months_table(caption: str, section: str, entry: Entry, names: Sequence[str]) -> Table:
    """Empty for a single month, whose figures are the totals."""
    months = entry["months"]
    shown = [n for n in names if any(month.get(n) is not None for month in months.values())]
    infos = [GLOSSARY[section][name] for name in shown]
    rows = [
        [
            label + " *" * (not month.get("complete")),
            *(figure(section, name, month) for name in (*shown, "coverage")),
        ]
        for label, month in months.items()
    ]
    incomplete = any(not month.get("complete") for month in months.values())
    return Table(
        caption,
        ["Month", *(Cell(info.label, info.unit) for info in infos), "Coverage"],
        rows if len(rows) > 1 else [],
        note="* Incomplete: less than 80% of the month is covered by valid data." * incomplete,
    )


def side_by_side(
    caption: str, columns: Mapping[str, Mapping[Cell, str]], remarks: Iterable[str] = ()
) -> Table:
    """A column for each owner. Rows that nobody has a value for are left out."""
    labels = next(iter(columns.values()), {})
    rows: list[list[str | Cell]] = [
        [label, *cells]
        for label in labels
        if set(cells := [column[label] for column in columns.values()]) != {NOT_AVAILABLE}
    ]
    return Table(caption, ["", *columns], rows, note=" ".join(dict.fromkeys(remarks)))


def has_months(entries: Iterable[Entry]) -> bool:
    """Whether there are enough for a chart by month."""
    return any(len(entry["months"]) > 1 for entry in entries)
