"""Small sites and hand-made samples for tests of the analytics."""

import numpy as np
import pandas as pd

from roofwatch_core.site import parse_site
from roofwatch_store import Frame, RawWrite

UNITS = {"g": "W/m2", "p": "W", "t": "degC", "w": "m/s", "d": "deg", "e": "kWh", "v": "V", "i": "A"}
KORTRIJK = "latitude = 50.8\nlongitude = 3.3"


def site_text(channels, tables="", *, interval="1min", zone="UTC", place="", source=""):
    """A channel's first letter gives its unit, unless it is written as NAME:UNIT."""
    named = (entry.partition(":") for entry in channels.split())
    lines = "\n".join(f'{n} = {{ unit = "{unit or UNITS[n[0]]}" }}' for n, _, unit in named)
    return f"""
[site]
id = "roof"
timezone = "{zone}"
{place}
[sources.logger]
type = "file"
interval = "{interval}"
{source}
[sources.logger.channels]
{lines}
{tables}
"""


def make_site(*arguments, **options):
    return parse_site(site_text(*arguments, **options))


def array(name, power, rating=1000, **keys):
    """An [arrays] table on DC power."""
    more = "".join(f"{key} = {value!r}\n" for key, value in keys.items())
    return f'[arrays.{name}]\nrated_power_w = {rating}\ndc_power = "{power}"\n{more}'


SUN = '[weather]\npoa_global = "g"\n'
A_VS_B = '[comparisons.ab]\narray = "a"\nreference = "b"\n'


def times(start, periods, step="1min", zone="UTC"):
    return pd.date_range(start, periods=periods, freq=step, tz=zone)


def sunny_days(start, days, step="10min", seed=0, zone="UTC"):
    """Irradiance `g`, air temperature `t_air` and wind `w`: a sine from 6 to 18 h under clouds."""
    index = times(start, days * (pd.Timedelta("1D") // pd.Timedelta(step)), step, zone)
    random = np.random.default_rng(seed)
    hour = (index.hour + index.minute / 60 + pd.Timedelta(step) / pd.Timedelta("2h")).to_numpy()
    day = np.arange(len(index)) * days // len(index)
    clearness = random.uniform(0.2, 1, days)[day] * random.uniform(0.8, 1, len(index))
    columns = {
        "g": 1000 * clearness * np.maximum(np.sin((hour - 6) / 12 * np.pi), 0),
        "t_air": random.uniform(8, 25, days)[day] + random.normal(0, 0.2, len(index)),
        "w": random.uniform(1, 6, days)[day] + random.uniform(0, 2, len(index)),
    }
    return pd.DataFrame(columns, index)


def write(store, site, table, source="logger"):
    times_ms = table.index.as_unit("ms").asi8
    columns = {name: table[name].to_numpy(float) for name in table}
    store.write_raw([RawWrite(site.id, source, Frame(times_ms, columns))])


def differences(first, second, path="report"):
    """Where two reports differ by more than rounding."""
    if isinstance(first, dict) and isinstance(second, dict) and first.keys() == second.keys():
        return [d for key in first for d in differences(first[key], second[key], f"{path}.{key}")]
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        return differences(dict(enumerate(first)), dict(enumerate(second)), path)
    if isinstance(first, float) and isinstance(second, float):
        same = abs(first - second) <= 1e-6 * max(abs(first), abs(second), 1e-2)
    else:
        same = first == second
    return [] if same else [f"{path}: {first!r:.200} != {second!r:.200}"]
