"""What the readers of weather years and of expected yields share."""

import codecs
import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from roofwatch_core.errors import InputError

MAX_FILE_BYTES = 60_000_000
"""Twenty years of PVGIS hours as JSON take about half of this."""

PVGIS_AZIMUTH_OF_SOUTH = 180
"""PVGIS counts from south, Roofwatch from north."""


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over 60 MB, too large for a weather file; check the path")
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_utf16 else "utf-8-sig", "replace")
    return re.sub(r"\r+\n?", "\n", text).strip() + "\n"


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser makes of a damaged file into one message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(
            f"{path} starts like {kind}, but is cut short or was edited; "
            "download it again, and do not save it from a spreadsheet"
        ) from None


def pvgis_format(text: str) -> str | None:
    """pvlib's name for the format of a PVGIS download."""
    if text.startswith("{") and '"outputs"' in text:
        return "json"
    return "csv" if text.startswith("Latitude (decimal degrees)") else None


def is_pvgis_hourly(text: str) -> bool:
    return bool(re.search(r'^time,|"hourly"\s*:', text[:20_000], re.MULTILINE))


def read_pvgis_hours(text: str) -> pd.DataFrame:
    """With PVGIS's own column names. Each time is the moment that the irradiance is for."""
    from pvlib.iotools import read_pvgis_hourly

    hours: pd.DataFrame
    hours, _ = read_pvgis_hourly(io.StringIO(text), pvgis_format(text), map_variables=False)
    hours = hours[~hours.index.duplicated()].sort_index()
    if "G(i)" not in hours:
        hours["G(i)"] = hours["Gb(i)"] + hours["Gd(i)"] + hours["Gr(i)"]
    return hours


def pvgis_settings(text: str) -> dict[str, float]:
    """Those of latitude, longitude, tilt, azimuth and peak_kw that the download states."""
    found = _json_settings(json.loads(text)["inputs"]) if text[0] == "{" else _csv_settings(text)
    settings = {key: float(value) for key, value in found.items() if value not in (None, "-")}
    if "azimuth" in settings:
        settings["azimuth"] = (settings["azimuth"] + PVGIS_AZIMUTH_OF_SOUTH) % 360
    return settings


def _json_settings(inputs: dict[str, Any]) -> dict[str, Any]:
    plane = inputs.get("mounting_system", {}).get("fixed") or inputs.get("plane", {}).get(
        "fixed_inclined", {}
    )
    return {
        "latitude": inputs["location"]["latitude"],
        "longitude": inputs["location"]["longitude"],
        "tilt": plane.get("slope", {}).get("value"),
        "azimuth": plane.get("azimuth", {}).get("value"),
        "peak_kw": inputs.get("pv_module", {}).get("peak_power"),
    }


def _csv_settings(text: str) -> dict[str, Any]:
    labels = {
        "latitude": "Latitude",
        "longitude": "Longitude",
        "tilt": "Slope|Fixed slope",
        "azimuth": "Azimuth|Orientation",
        "peak_kw": "Nominal power",
    }
    matches = {
        key: re.search(rf"^(?:{label})[^:\n]*:[ \t]*(-?[\d.]+)", text[:5000], re.MULTILINE)
        for key, label in labels.items()
    }
    return {key: match[1] for key, match in matches.items() if match}
