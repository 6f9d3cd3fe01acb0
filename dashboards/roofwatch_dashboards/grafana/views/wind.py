"""Wind and heat: how warm the modules run, and what the wind does about it."""

from roofwatch_dashboards.grafana import panels, variables
from roofwatch_dashboards.grafana.queries import (
    SHARE,
    Column,
    facts,
    field,
    fitted,
    one,
    select,
    text,
)
from roofwatch_dashboards.grafana.view import View

# Not named `comparison`: a link would carry its "All" to the view that can show only one.
_PAIR = one("comparisons", "comparisons")
_ARRAY = one("arrays", "array")
_SPEED = field("wind_speed", "Wind speed", "m/s")
_DIFFERENCES = {
    "module_minus_air": "Module − air",
    "module_minus_gap": "Module − gap",
    "gap_minus_air": "Gap − air",
}
_SPEED_CLASSES = {
    "light": "0.5–2 m/s",
    "moderate": "2–4 m/s",
    "fresh": "4–6 m/s",
    "strong": "Over 6 m/s",
}


def wind() -> View:
    between = rf"{_PAIR}\.against_wind\.temp_difference"
    return View(
        "wind",
        "Wind and heat",
        "Fits over the whole history; the time range has no effect.",
        [
            variables.all_of(variables.owners("array", "arrays")),
            variables.all_of(variables.owners("comparisons", "comparisons")),
        ],
        [
            _rose(),
            panels.row("${array}", repeat="array"),
            _verdict().span(12).height(4),
            _coefficients().span(12).height(4),
            _faiman(),
            _sectors("Module − air", rf"{_ARRAY}\.against_wind\.module_minus_air"),
            *(
                _against_wind(label, rf"{_ARRAY}\.against_wind\.{name}").span(8)
                for name, label in _DIFFERENCES.items()
            ),
            panels.row("Comparison ${comparisons}", repeat="comparisons"),
            _against_wind("Array − reference", between),
            _sectors("Array − reference", between),
            _gradient(),
            _gradient_figures().span(12).height(10),
        ],
    )


def _rose() -> panels.Panel:
    sector = text("sector", "From")
    shares = [field(f"{name}_share", label, SHARE, 1) for name, label in _SPEED_CLASSES.items()]
    query = select([sector, *shares], "tables", r"weather\.weather\.wind_rose\.sectors")
    description = "The share of the time by direction and speed. The rest was calm."
    panel = panels.bars("Wind rose", description, sector, shares, query, stacked=True)
    return panel.x_tick_label_rotation(0).span(24)


def _verdict() -> panels.Panel:
    columns = [
        text("verdict", "Verdict"),
        field("ross_k", "Ross k", "K·m²/W", 4),
        field("skoplaki_omega", "Skoplaki ω", "", 2),
        field("correlation", "Wind correlation", "", 2),
    ]
    description = "Whether the wind's effect can be told, and the models with one coefficient."
    return panels.table("Heat models", description, columns, facts(columns, rf"{_ARRAY}\.wind"))


def _coefficients() -> panels.Panel:
    columns = [
        field("u0", "u0", "W/m²K", 2),
        field("u0_uncertainty", "u0 ±", "", 2),
        field("u1", "u1", "W·s/m³K", 2),
        field("u1_uncertainty", "u1 ±", "", 2),
        field("rmse_k", "RMSE", "K", 1),
        field("noct_c", "Equivalent NOCT", "°C", 1),
    ]
    query = select(columns, "tables", rf"{_ARRAY}\.wind", 'AND "effect_is_clear" = 1')
    description = "Module − air = G / (u0 + u1 · wind). Empty where the verdict is “cannot tell”."
    return panels.table("Faiman's coefficients", description, columns, query)


def _faiman() -> panels.Panel:
    y = field("rise_k_per_kw_m2", "Module − air at 1000 W/m²", "K")
    curve = Column('1000 / ("u0" + "u1" * "wind_speed")', "Faiman", "K")
    inputs = {name: name for name in ("wind_speed", "u0", "u1", "effect_is_clear")}
    return panels.scatter(
        "Heating against wind",
        "A sample of the intervals with at least 200 W/m², and the fit where it holds.",
        _SPEED,
        [y, curve],
        select([_SPEED, y], "tables", rf"{_ARRAY}\.wind\.points"),
        fitted(_SPEED, curve, rf"{_ARRAY}\.wind(\.points)?", inputs, '"effect_is_clear" = 1'),
    )


def _against_wind(label: str, study: str) -> panels.Panel:
    y = field("difference_k", label, "K")
    curve = Column('"a" + ("b" + "c" * "wind_speed") * "wind_speed"', "Quadratic fit", "K")
    inputs = {"wind_speed": "wind_speed", "a": "constant_k", "b": "linear", "c": "square"}
    return panels.scatter(
        f"{label} against wind",
        "A sample of the intervals from 08:00 to 22:00. Empty without the sensors for it.",
        _SPEED,
        [y, curve],
        select([_SPEED, y], "tables", rf"{study}\.points"),
        fitted(_SPEED, curve, rf"{study}\.(points|quadratic)", inputs, '"wind_speed" >= 0'),
    )


def _sectors(label: str, study: str) -> panels.Panel:
    columns = [
        text("sector", "Wind"),
        field("intervals", "Intervals", "", 0),
        field("wind_speed", "Mean speed", "m/s", 1),
        field("k_per_kw_m2", "At 1000 W/m²", "K", 1),
        field("slope_k_per_m_s", "Slope", "K per m/s", 2),
        field("slope_uncertainty", "±", "", 2),
    ]
    description = "In sunshine. The slope holds at equal irradiance, and is empty if it is unknown."
    query = select(columns, "tables", rf"{study}\.sectors")
    return panels.table(f"{label} by wind sector", description, columns, query).span(12).height(10)


def _gradient() -> panels.Panel:
    x = field("temp_difference_k", "Array − reference", "K")
    y = field("difference_pct", "Power difference", "%")
    line = Column('"a" + "b" * "temp_difference_k"', "Gradient", "%")
    study = rf"{_PAIR}\.power_gradient"
    inputs = {
        "temp_difference_k": "temp_difference_k",
        "a": "at_equal_temperature_pct",
        "b": "slope_pct_per_k",
        "within": "uncertainty_pct_per_k",
    }
    return panels.scatter(
        "Power difference against temperature difference",
        "A sample of the intervals in strong light, and the line where its slope is clear.",
        x,
        [y, line],
        select([x, y], "tables", rf"{study}\.points"),
        fitted(x, line, rf"{study}(\.points)?", inputs, '"b" * "b" > "within" * "within"'),
    )


def _gradient_figures() -> panels.Panel:
    columns = [
        field("slope_pct_per_k", "Slope", "%/K", 2),
        field("uncertainty_pct_per_k", "±", "", 2),
        field("at_equal_temperature_pct", "At equal temperature", "%", 2),
        text("slope_pct_per_k", "Remark"),
    ]
    description = "What each kelvin costs, and the difference that would remain without any."
    query = facts(columns, rf"{_PAIR}\.power_gradient")
    return panels.table("Power gradient", description, columns, query)
