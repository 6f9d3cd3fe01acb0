"""How a column looks: its unit, its decimals and its colours."""

from typing import Any

from grafana_foundation_sdk.models.dashboard import DataTransformerConfig, DynamicConfigValue

from roofwatch_dashboards.grafana.queries import FLAG, MOMENT, SHARE, TEXT, Column

GREY, BLUE, ORANGE, RED = "#8c8c8c", "#0072b2", "#e69f00", "#d55e00"
SUBJECT_PATTERN = r"^(?:channels|derived|arrays|comparisons|collectors)\.(.*)$"

# Other units are suffixes. Grafana's own kWh would turn into MWh and no longer match the report.
_UNITS = {
    "": "none",
    FLAG: "none",
    TEXT: "string",
    SHARE: "percentunit",
    MOMENT: "dateTimeFromNow",
    "%": "percent",
    "W": "watt",
    "W/m²": "Wm2",
    "V": "volt",
    "A": "amp",
    "°C": "celsius",
    "°": "degree",
    "m/s": "velocityms",
}


def unit_id(unit: str) -> str:
    return _UNITS.get(unit, f"suffix:{unit}")


def properties(**values: Any) -> list[DynamicConfigValue]:
    """A name that starts with `custom_` is an option of the panel's type."""
    return [DynamicConfigValue(name.replace("_", "."), value) for name, value in values.items()]


def look_of(column: Column) -> list[DynamicConfigValue]:
    look: dict[str, Any] = {"unit": unit_id(column.unit)}
    if column.decimals is not None:
        look["decimals"] = column.decimals
    if column.meaning:
        look["description"] = column.meaning
    if column.unit == FLAG:
        words = {"0": {"text": "no", "color": ORANGE}, "1": {"text": "yes"}}
        look["mappings"] = [{"type": "value", "options": words}]
    return properties(**look)


def coloured(colour: str) -> list[DynamicConfigValue]:
    return properties(color={"mode": "fixed", "fixedColor": colour})


def warning_from(value: float) -> list[DynamicConfigValue]:
    steps = [{"color": "transparent", "value": None}, {"color": RED, "value": value}]
    return properties(
        color={"mode": "thresholds"},
        thresholds={"mode": "absolute", "steps": steps},
        custom_cellOptions={"type": "color-background", "mode": "basic", "applyToRow": False},
    )


def link(title: str, url: str) -> list[DynamicConfigValue]:
    return properties(links=[{"title": title, "url": url}])


def transformation(name: str, **options: Any) -> DataTransformerConfig:
    return DataTransformerConfig(id_val=name, options=options)


def tidy_columns() -> DataTransformerConfig:
    """Drops the data source's own column Time, and orders the tags, which come in any order."""
    order = {"site": 0, "subject": 1}
    return transformation("organize", excludeByName={"Time": True}, indexByName=order)


def short_names() -> DataTransformerConfig:
    return transformation("renameByRegex", regex=SUBJECT_PATTERN, renamePattern="$1")
