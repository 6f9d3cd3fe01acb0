"""The [alerts] table. Where messages go is a secret, and so never stands in the site file."""

from collections.abc import Mapping
from dataclasses import dataclass

from roofwatch_core.site.sources import Source
from roofwatch_core.site.table import Table, find_name, suggestion
from roofwatch_core.times import DAY_MS, HOUR_MS, SECOND_MS, format_duration

REPORT_FORMATS = ("html", "xlsx", "text", "json")

URLS_VARIABLE = "ROOFWATCH_ALERT_URLS"
HEARTBEAT_VARIABLE = "ROOFWATCH_HEARTBEAT_URL"
_SECRET_KEYS = {
    **dict.fromkeys(("url", "urls", "webhook", "apprise"), URLS_VARIABLE),
    **dict.fromkeys(("heartbeat", "heartbeat_url"), HEARTBEAT_VARIABLE),
}


@dataclass(frozen=True)
class SourceAlerts:
    due_every_ms: int | None = None
    """How often new data is due, for a source that delivers in lots."""
    daylight_only: bool | None = None
    """None leaves it to the source's channels and its past nights."""


@dataclass(frozen=True)
class MonthlyReport:
    day: int
    formats: tuple[str, ...]
    folder: str
    send: bool


@dataclass(frozen=True)
class AlertSettings:
    off: tuple[str, ...]
    """Kinds of alert, which the watcher checks against its rules."""
    silent_after_ms: int
    pr_drop_pct: float
    shift_pct: float
    pump_idle_ms: int
    sources: Mapping[str, SourceAlerts]
    monthly_report: MonthlyReport | None

    def of_source(self, name: str) -> SourceAlerts:
        return self.sources.get(name, SourceAlerts())


def read_alerts(table: Table, sources: Mapping[str, Source]) -> AlertSettings:
    _refuse_secrets(table)
    settings = AlertSettings(
        off=() if table.value("off") == [] else tuple(map(str.lower, table.texts("off"))),
        # Two missed reports of an agent, and half the wait for a third.
        silent_after_ms=_duration(table, "silent_after", 10 * SECOND_MS, 30 * DAY_MS)
        or 75 * SECOND_MS,
        pr_drop_pct=table.number("pr_drop_pct", 1, 90) or 10.0,
        shift_pct=table.number("shift_pct", 0.5, 90) or 5.0,
        # More than an afternoon, for which a full tank may stop a sound pump.
        pump_idle_ms=_duration(table, "pump_idle", HOUR_MS // 2, 12 * HOUR_MS) or 6 * HOUR_MS,
        sources=_read_sources(table, sources),
        monthly_report=_read_monthly_report(table),
    )
    table.finish()
    return settings


def _read_sources(table: Table, sources: Mapping[str, Source]) -> dict[str, SourceAlerts]:
    settings = {}
    for text, entry in table.named_tables("sources").items():
        name = find_name(text, sources) or table.table("sources").fail(
            text, f"there is no such source; {suggestion(text, list(sources))}"
        )
        due_every_ms = _duration(entry, "due_every", sources[name].interval_ms, 366 * DAY_MS)
        settings[name] = SourceAlerts(due_every_ms, entry.flag("daylight_only"))
        entry.finish()
    return settings


def _read_monthly_report(alerts: Table) -> MonthlyReport | None:
    table = alerts.table("monthly_report")
    _refuse_secrets(table)
    report = MonthlyReport(
        # A day's wait lets the month's last file or backlog arrive.
        day=table.integer("day", 1, 28) or 2,
        formats=_choices(table, "formats", REPORT_FORMATS) or ("html",),
        folder=table.text("folder") or "reports",
        send=table.flag("send") is not False,
    )
    table.finish()
    return report if "monthly_report" in alerts else None


def _refuse_secrets(table: Table) -> None:
    """Without quoting the value, as the message for an unknown key would."""
    for key in table.keys():  # noqa: SIM118 - a Table is no dict
        value = table.rest().value(key)
        if key.lower() in _SECRET_KEYS or ("://" in str(value) and not isinstance(value, dict)):
            variable = _SECRET_KEYS.get(key.lower(), URLS_VARIABLE)
            remedy = f"an address is a secret; take it out, and set {variable} in the environment"
            Table({}, table.path).fail(key, remedy)


def _choices(table: Table, key: str, choices: tuple[str, ...]) -> tuple[str, ...]:
    names = [
        find_name(text, choices) or table.fail(key, suggestion(text, choices))
        for text in table.texts(key)
    ]
    return tuple(dict.fromkeys(names))


def _duration(table: Table, key: str, low_ms: int, high_ms: int) -> int | None:
    duration_ms = table.duration_ms(key)
    if duration_ms is not None and not low_ms <= duration_ms <= high_ms:
        table.fail(key, f'write "{format_duration(low_ms)}" to "{format_duration(high_ms)}"')
    return duration_ms
