"""Live and Day: the channels against time."""

from grafana_foundation_sdk.builders import stat, timeseries

from roofwatch_dashboards.grafana import panels, styles, variables
from roofwatch_dashboards.grafana.queries import (
    Column,
    bearings,
    field,
    figures,
    means,
    select,
    text,
)
from roofwatch_dashboards.grafana.sdk import Target
from roofwatch_dashboards.grafana.styles import properties, transformation
from roofwatch_dashboards.grafana.view import View, uid_of

_POWERS = r"derived\..*\.(power_dc|power_ac|heat)"
_MODULES = r"derived\..*\.temp_module"
_LIGHT, _AIR, _WIND = "${light:regex}", "${air:regex}", "${wind:regex}"
_ANGLES, _CHOSEN = "${angles:regex}", "${channel:regex}"


def live() -> View:
    graphs = [
        _power("minutes"),
        _running_difference(),
        panels.lines(
            "Temperatures",
            "Each array's modules, and the air.",
            "°C",
            means("minutes", f"{_MODULES}|{_AIR}"),
        ),
        _irradiance("minutes"),
        *_wind("minutes"),
    ]
    return View(
        "live",
        "Live",
        "The arrays side by side, with the weather.",
        [
            *map(variables.setting, ("step", "recent", "last_day", "last_midnight")),
            variables.series("air", "role", "temp_air"),
            *_weather_variables(),
        ],
        [
            _now("Power", "W", _POWERS),
            _now("Temperature", "°C", f"{_MODULES}|{_AIR}"),
            _now("Irradiance", "W/m²", _LIGHT).span(3),
            _now("Wind", "m/s", _WIND).span(3),
            panels.latest(
                "Difference on ${last_day}",
                "How much more the array made than its reference on that day, for the same size.",
                "%",
                select(
                    figures("comparisons", "difference_pct"),
                    "days",
                    r"comparisons\..*",
                    'AND time = ${last_midnight} GROUP BY "subject"',
                ),
            )
            .decimals(2)
            .no_value("Nothing to compare yet"),
            *(graph.interval("${step}") for graph in graphs),
        ],
        since="now-12h",
        refresh="1m",
    )


def day() -> View:
    def of_unit(title: str, unit: str, name: str) -> timeseries.Panel:
        description = f"Every channel in {unit}. Click a name in the legend to see it alone."
        return panels.lines(title, description, unit, means("intervals", f"${{{name}:regex}}"))

    graphs = [
        _irradiance("intervals"),
        _power("intervals"),
        of_unit("Temperatures", "°C", "temperatures").span(24),
        of_unit("Voltage", "V", "voltages"),
        of_unit("Current", "A", "currents"),
        *_wind("intervals"),
    ]
    return View(
        "day",
        "Day",
        "Any day and any channels. Pick the day at the top right.",
        [
            variables.channels(),
            variables.setting("interval"),
            variables.series("temperatures", "unit", "degC"),
            variables.series("voltages", "unit", "V"),
            variables.series("currents", "unit", "A"),
            *_weather_variables(),
        ],
        [
            _type_days(),
            *(graph.interval("${interval}") for graph in graphs),
            panels.row("Chosen channels"),
            _chosen_channel().interval("${interval}"),
        ],
        since="now/d",
        until="now/d",
        refresh="5m",
    )


def _weather_variables() -> list[variables.Variable]:
    return [
        variables.series("light", "unit", "W/m2"),
        variables.series("wind", "role", "wind_speed"),
        variables.series("angles", "unit", "deg"),
    ]


def _now(title: str, unit: str, subjects: str) -> stat.Panel:
    recent = 'AND time > now() - ${recent} AND time <= now() GROUP BY "subject"'
    query = select([Column('last("mean")', "mean")], "minutes", subjects, recent)
    description = "The latest minute's mean, unless it is out of date."
    return panels.latest(f"{title} now", description, unit, query)


def _power(tier: str) -> timeseries.Panel:
    description = "Each array's DC power and, dashed, its AC power. For a collector, its heat."
    dashed = properties(custom_lineStyle={"fill": "dash", "dash": [8, 6]})
    panel = panels.lines("Power", description, "W", means(tier, _POWERS))
    return panel.override_by_regexp(r"/\.power_ac$/", dashed)


def _irradiance(tier: str) -> timeseries.Panel:
    return panels.lines("Irradiance", "Every irradiance sensor.", "W/m²", means(tier, _LIGHT))


def _wind(tier: str) -> list[timeseries.Panel]:
    description = "Where the wind came from, clockwise from north, averaged as a vector."
    return [
        panels.lines("Wind speed", "The mean speed.", "m/s", means(tier, _WIND)),
        panels.dots("Wind direction", description, "°", bearings(tier, _ANGLES)).min(0).max(360),
    ]


def _running_difference() -> timeseries.Panel:
    energy = select(
        [Column('"mean" * "seconds" / 3600', "energy")],
        "intervals",
        r"derived\..*\.power_difference",
        'AND time >= ${last_midnight} GROUP BY "subject"',
    )
    return panels.dots(
        "Running difference since the start of ${last_day}",
        "The energy by which the array is ahead of its reference, while both have valid data.",
        "Wh/kWp",
        f'SELECT cumulative_sum("energy") FROM ({energy}) GROUP BY "subject"',
    )


def _type_days() -> panels.Panel:
    columns = [
        text("kind", "Type day"),
        text("date", "Date"),
        field("irradiation_kwh_m2", "Irradiation", "kWh/m²", 2),
        field("temp_c", "Mean temperature", "°C", 1),
        field("start_ms", "start"),
        field("end_ms", "end"),
    ]
    url = (
        f"/d/{uid_of('day')}?${{site:queryparam}}&${{channel:queryparam}}"
        "&from=${__data.fields.start.numeric}&to=${__data.fields.end.numeric}"
    )
    description = "The clearest and the dullest of the warm and of the cold days. Click to see one."
    panel = panels.table(
        "Type days", description, columns, select(columns, "tables", r"site\.type_days")
    )
    for bound in ("start", "end"):
        panel.override_by_name(bound, properties(custom_hidden=True))
    return panel.override_by_name("Type day", styles.link("Show this day", url)).height(6)


def _chosen_channel() -> timeseries.Panel:
    plain_means = means("intervals", _CHOSEN, f' AND "subject" !~ /^({_ANGLES})$/')
    description = "A channel chosen at the top. Directions are averaged as vectors."
    panel = panels.lines("${channel}", description, "", plain_means, bearings("intervals", _CHOSEN))
    # Grafana prints any unit after the number, where these two would read as part of it.
    named = """AND "unit_text" != '1' AND "unit_text" != 'other' """
    unit = select([text("unit", "unit")], "tables", _CHOSEN, named)
    from_query = transformation(
        "configFromData", configRefId="C", mappings=[{"fieldName": "unit", "handlerKey": "unit"}]
    )
    return (
        panel.with_target(Target("C", unit))
        .with_transformation(from_query)
        .override_by_query("B", properties(custom_drawStyle="points"))
        .repeat("channel")
        .repeat_direction("h")
        .max_per_row(2)
        .span(24)
    )
