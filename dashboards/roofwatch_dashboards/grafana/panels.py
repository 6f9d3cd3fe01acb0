"""The kinds of panel that the views are made of."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import TypeVar

from grafana_foundation_sdk.builders import barchart, stat, statetimeline, timeseries, xychart
from grafana_foundation_sdk.builders import common as options
from grafana_foundation_sdk.builders import dashboard as builders
from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.models import common, dashboard
from grafana_foundation_sdk.models.xychart import SeriesMapping

from roofwatch_core.times import HOUR_MS
from roofwatch_dashboards.grafana import styles
from roofwatch_dashboards.grafana.queries import SHARE, TEXT, Column
from roofwatch_dashboards.grafana.sdk import DATA_SOURCE, Target
from roofwatch_dashboards.grafana.styles import GREY, coloured, properties, transformation
from roofwatch_dashboards.wording import NOT_AVAILABLE

Panel = (
    barchart.Panel
    | stat.Panel
    | statetimeline.Panel
    | tables.Panel
    | timeseries.Panel
    | xychart.Panel
)
_P = TypeVar(
    "_P",
    barchart.Panel,
    stat.Panel,
    statetimeline.Panel,
    tables.Panel,
    timeseries.Panel,
    xychart.Panel,
)

_BY_SUBJECT = "$tag_subject"
_LONGEST_DAY_MS = 25 * HOUR_MS


def lines(title: str, description: str, unit: str, *queries: str) -> timeseries.Panel:
    targets = [Target(ascii_uppercase[n], query, _BY_SUBJECT) for n, query in enumerate(queries)]
    return (
        _start(timeseries.Panel(), title, description, targets)
        .unit(styles.unit_id(unit))
        .with_transformation(styles.short_names())
        .span_nulls(False)
        .show_points(common.VisibilityMode.AUTO)
        .line_width(2)
        .legend(_legend())
        .tooltip(_tooltip())
    )


def dots(title: str, description: str, unit: str, query: str) -> timeseries.Panel:
    """Not joined by a line, which would bridge the times without a value."""
    return (
        lines(title, description, unit, query)
        .draw_style(common.GraphDrawStyle.POINTS)
        .point_size(4)
    )


def numbers(title: str, columns: Sequence[Column], query: str) -> stat.Panel:
    panel = _start(stat.Panel(), title, _meanings(columns), [Target("A", query)], columns)
    return _as_numbers(panel.with_transformation(styles.tidy_columns()))


def latest(title: str, description: str, unit: str, query: str) -> stat.Panel:
    """One number for each subject."""
    panel = _start(stat.Panel(), title, description, [Target("A", query, _BY_SUBJECT)])
    panel.unit(styles.unit_id(unit)).decimals(1).with_transformation(styles.short_names())
    return _as_numbers(panel).no_value("No recent data").span(6)


def table(title: str, description: str, columns: Sequence[Column], query: str) -> tables.Panel:
    """The tags `site` and `subject` become columns where the query groups by them."""
    description = f"{description}\n\n{_meanings(columns)}".strip()
    short = {
        "type": "regex",
        "options": {"pattern": styles.SUBJECT_PATTERN, "result": {"text": "$1"}},
    }
    return (
        _start(tables.Panel(), title, description, [Target("A", query)], columns)
        .with_transformation(styles.tidy_columns())
        .override_by_name("site", properties(displayName="Site"))
        .override_by_name("subject", properties(mappings=[short], displayName="Name"))
        .no_value(NOT_AVAILABLE)
        .inspect(True)
        .span(24)
    )


def bars(
    title: str,
    description: str,
    x: Column,
    columns: Sequence[Column],
    query: str,
    *,
    stacked: bool = False,
) -> barchart.Panel:
    """Stack only what is never negative: Grafana hides bars of a series that changes its sign."""
    description = f"{description}\n\n{_meanings(columns)}".strip()
    panel = (
        _start(barchart.Panel(), title, description, [Target("A", query)], columns)
        .with_transformation(styles.tidy_columns())
        .x_field(x.label)
        .orientation(common.VizOrientation.VERTICAL)
        .x_tick_label_rotation(-45)
        .x_tick_label_max_length(24)
        .show_value(common.VisibilityMode.NEVER)
        .stacking(common.StackingMode.NORMAL if stacked else common.StackingMode.NONE)
        .legend(_legend())
        .tooltip(_tooltip())
    )
    if x.unit != TEXT:
        as_text = [{"targetField": x.label, "destinationType": "string"}]
        panel.with_transformation(transformation("convertFieldType", conversions=as_text))
        panel.override_by_name(x.label, properties(custom_axisLabel=f"{x.label} ({x.unit})"))
    return panel


def scatter(
    title: str, description: str, x: Column, ys: Sequence[Column], *queries: str
) -> xychart.Panel:
    """Each query gives x and then y. The first y is drawn as points, the others as lines."""
    targets = [Target(ascii_uppercase[n], query) for n, query in enumerate(queries)]
    panel = (
        _start(xychart.Panel(), title, description, targets, [x, *ys])
        .with_transformation(styles.tidy_columns())
        .with_transformation(transformation("sortBy", sort=[{"field": x.label}]))
        .mapping(SeriesMapping.AUTO)
        .series([xychart.XYSeriesConfig()])
        .override_by_name(x.label, properties(custom_axisLabel=x.label))
        .override_by_name(ys[0].label, properties(custom_axisLabel=ys[0].label))
        .legend(_legend())
        .tooltip(_tooltip().mode(common.TooltipDisplayMode.SINGLE))
    )
    for y in ys[1:]:
        panel.override_by_name(y.label, [*properties(custom_show="lines"), *coloured(GREY)])
    # Without a version, Grafana takes the options for those of its first XY chart and garbles them.
    panel.build().plugin_version = "11.1.0"
    return panel.height(10)


def calendar(title: str, description: str, query: str) -> statetimeline.Panel:
    """A row for each subject, and a cell for each day's share."""
    steps = [(None, styles.RED), (0.8, styles.ORANGE), (0.98, styles.BLUE)]
    thresholds = builders.ThresholdsConfig().mode(dashboard.ThresholdsMode.ABSOLUTE)
    return (
        _start(statetimeline.Panel(), title, description, [Target("A", query, _BY_SUBJECT)])
        .with_transformation(styles.short_names())
        .unit(styles.unit_id(SHARE))
        .thresholds(thresholds.steps([dashboard.Threshold(*step) for step in steps]))
        .color_scheme(builders.FieldColor().mode(dashboard.FieldColorModeId.THRESHOLDS))
        .insert_nulls(_LONGEST_DAY_MS)
        # Merged, a day would lose its share and keep only the name of its class.
        .merge_values(False)
        .show_value(common.VisibilityMode.NEVER)
        .legend(_legend())
        .tooltip(_tooltip().mode(common.TooltipDisplayMode.SINGLE))
        .span(24)
        .height(16)
    )


def row(title: str, repeat: str | None = None) -> builders.Row:
    return builders.Row(title).repeat(repeat) if repeat else builders.Row(title)


def _start(
    panel: _P,
    title: str,
    description: str,
    targets: Sequence[Target],
    columns: Sequence[Column] = (),
) -> _P:
    panel.title(title).description(description).datasource(DATA_SOURCE).targets(list(targets))
    panel.color_scheme(builders.FieldColor().mode(dashboard.FieldColorModeId.PALETTE_CLASSIC))
    for column in columns:
        panel.override_by_name(column.label, styles.look_of(column))
    return panel.span(12).height(8)


def _as_numbers(panel: stat.Panel) -> stat.Panel:
    return (
        panel.reduce_options(options.ReduceDataOptions().calcs(["lastNotNull"]).values(False))
        .text_mode(common.BigValueTextMode.VALUE_AND_NAME)
        .color_mode(common.BigValueColorMode.NONE)
        .graph_mode(common.BigValueGraphMode.NONE)
        .no_value(NOT_AVAILABLE)
        .span(24)
        .height(4)
    )


def _meanings(columns: Sequence[Column]) -> str:
    return "\n\n".join(f"**{c.label}**: {c.meaning}" for c in columns if c.meaning)


def _legend() -> options.VizLegendOptions:
    return (
        options.VizLegendOptions()
        .show_legend(True)
        .display_mode(common.LegendDisplayMode.LIST)
        .placement(common.LegendPlacement.BOTTOM)
    )


def _tooltip() -> options.VizTooltipOptions:
    return (
        options.VizTooltipOptions()
        .mode(common.TooltipDisplayMode.MULTI)
        .sort(common.SortOrder.NONE)
    )
