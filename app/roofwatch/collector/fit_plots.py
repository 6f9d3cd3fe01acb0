"""The scatter plots by which a tester judges a collector test, as one HTML file."""

import pandas as pd

from roofwatch_store import Frame

_AXES = {
    "poa_global": "Global irradiance, W/m²",
    "poa_direct": "Beam irradiance, W/m²",
    "poa_diffuse": "Diffuse irradiance, W/m²",
    "excess_k": "Tm − Ta, K",
    "wind_speed": "Wind speed, m/s",
    "aoi": "Angle of incidence, °",
    "power_w_m2": "Measured power, W/m²",
    "residual_w_m2": "Measured less model, W/m²",
}
_PLOTS = (
    ("poa_global", "excess_k"),
    ("poa_global", "poa_diffuse"),
    ("poa_global", "wind_speed"),
    ("aoi", "poa_direct"),
    ("power_w_m2", "residual_w_m2"),
    ("excess_k", "residual_w_m2"),
)


def blocks_csv(blocks: Frame) -> str:
    columns = _table(blocks, "temp_in", "mass_flow", "rate_k_s", *_AXES)
    return columns.to_csv(float_format="%.6g", date_format="%Y-%m-%dT%H:%M:%SZ")


def plots_html(blocks: Frame) -> str:
    from plotly.subplots import make_subplots

    values = _table(blocks, *_AXES)
    times = pd.DatetimeIndex(values.index).strftime("%Y-%m-%d %H:%M UTC")
    figure = make_subplots(rows=3, cols=2, vertical_spacing=0.08)
    for number, (x, y) in enumerate(_PLOTS):
        place = {"row": number // 2 + 1, "col": number % 2 + 1}
        marker = {"size": 5, "color": "#0072b2", "opacity": 0.6}
        figure.add_scatter(
            x=values[x], y=values[y], text=times, mode="markers", marker=marker, name="", **place
        )
        figure.update_xaxes(title_text=_AXES[x], **place)
        figure.update_yaxes(title_text=_AXES[y], **place)
    title = f"Collector test: {len(blocks)} blocks"
    figure.update_layout(title=title, height=1100, showlegend=False, template="plotly_white")
    return str(figure.to_html(include_plotlyjs=True, config={"displaylogo": False}))


def _table(blocks: Frame, *names: str) -> pd.DataFrame:
    direct = blocks["poa_global"] - blocks["poa_diffuse"]
    return blocks.to_pandas().assign(poa_direct=direct).reindex(columns=list(names))
