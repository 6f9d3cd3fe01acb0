"""Times, units and stored figures as the pages show them."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from typing import Any

from roofwatch_analytics.results import GLOSSARY, Report
from roofwatch_core.site import Site
from roofwatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, to_datetime, to_ms
from roofwatch_dashboards.palette import colour_of
from roofwatch_dashboards.web.blocks import Cell, Name, Table, Tile, Value
from roofwatch_dashboards.wording import NOT_AVAILABLE, figure, number, reason

Figures = Mapping[str, Any]

INCOMPLETE = "A hatched month is incomplete."

_SYMBOLS = {"degC": "°C", "degF": "°F", "deg": "°", "ohm": "Ω", "1": "", "other": ""}


def unit_text(symbol: str) -> str:
    return _SYMBOLS.get(symbol, symbol.replace("m2", "m²").replace("m3", "m³"))


def reading(value: float) -> str:
    """With about as many digits as a sensor has."""
    size = abs(value)
    if 0 < size < 0.01 or size >= 1e9:
        return f"{value:.3g}"
    return number(value, 0 if size >= 1000 else 1 if size >= 10 else 2)


def day_text(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def moment(site: Site, time: int | str, pattern: str = "%Y-%m-%d %H:%M") -> str:
    """On the site's clock, from milliseconds or ISO 8601."""
    return to_datetime(ms_of(time), site.timezone).strftime(pattern)


def ms_of(time: int | str) -> int:
    return to_ms(datetime.fromisoformat(time)) if isinstance(time, str) else time


def ago(duration_ms: int) -> str:
    sizes = {"years": 365 * DAY_MS, "days": DAY_MS, "h": HOUR_MS, "min": MINUTE_MS}
    for unit, size in sizes.items():
        if duration_ms >= 2 * size:
            return f"{duration_ms // size} {unit} ago"
    return f"{max(duration_ms, 0) // SECOND_MS} s ago"


def counted(count: int, noun: str) -> str:
    amount = f"{count:,}" if count else "no"
    return f"{amount} {noun}{'s' * (count != 1)}"


def period_text(site: Site, report: Report) -> str:
    period = report["period"]
    first, last = (
        day_text(to_datetime(time_ms, site.timezone).date())
        for time_ms in (ms_of(period["from"]), ms_of(period["to"]) - 1)
    )
    return first if first == last else f"{first} to {last}"


def named(site: Site, name: str) -> Name:
    return Name(name, colour_of(site, name))


def value_of(section: str, name: str, figures: Figures) -> Value:
    if figures.get(name) is None:
        return Value(NOT_AVAILABLE, remark=reason(figures, name))
    unit = GLOSSARY[section][name].unit if type(figures[name]) is float else ""
    return Value(figure(section, name, figures), unit)


def difference_of(figures: Figures) -> Value:
    """A comparison's difference, with its interval where there is one."""
    value = value_of("comparisons", "difference_pct", figures)
    if figures.get("difference_pct") is None or figures.get("uncertainty_pct") is None:
        return value
    return Value(value.text, f"± {figure('comparisons', 'uncertainty_pct', figures)} {value.unit}")


def fitted(study: Figures, name: str, within: str, decimals: int, unit: str) -> Value:
    """An entry of a study, with its interval."""
    if study.get(name) is None:
        return Value(NOT_AVAILABLE, remark=reason(study, name))
    interval = "" if study.get(within) is None else f"± {number(study[within], decimals)}"
    return Value(number(study[name], decimals), f"{interval} {unit}".strip())


def tile(section: str, name: str, figures: Figures) -> Tile:
    info = GLOSSARY[section][name]
    return Tile(info.label, value_of(section, name, figures), info.meaning)


def why_not(contents: Iterable[Figures | None], name: str) -> str:
    """The reasons, each once, for which some entries lack a figure."""
    reasons = (reason(content, name) for content in contents if content is not None)
    return "; ".join(dict.fromkeys(reasons)) or "no data"


def figure_table(
    section: str, columns: Sequence[tuple[Cell, Figures]], names: Iterable[str] | None = None
) -> Table:
    """A row for each figure, with its meaning, and a column for each set of figures."""
    infos = GLOSSARY[section]
    rows = [
        [
            Value(infos[name].label, remark=infos[name].meaning),
            *(value_of(section, name, figures) for _, figures in columns),
        ]
        for name in names or infos
        if any(name in figures for _, figures in columns)
    ]
    return Table(["Figure", *(head for head, _ in columns)], rows)


def month_table(section: str, months: Mapping[str, Figures], names: Sequence[str]) -> Table:
    """The newest month first. Figures that no month has are left out."""
    shown = [name for name in names if any(m.get(name) is not None for m in months.values())]
    infos = [GLOSSARY[section][name] for name in shown]
    rows: list[list[Cell]] = []
    for label, month in reversed(list(months.items())):
        values = (value_of(section, name, month) for name in shown)
        coverage = Value(figure(section, "coverage", month))
        if not month.get("complete"):
            coverage = Value(f"{coverage.text}, incomplete", tone="warning")
        rows.append([label, *(Value(v.text, remark=v.remark) for v in values), coverage])
    head: list[Cell] = ["Month", *(Value(info.label, remark=info.unit) for info in infos)]
    return Table([*head, "Coverage"], rows)
