"""What the checks remove, what they leave, and what the findings tell."""

import numpy as np
import pandas as pd
import pytest

from roofwatch import analyze, quality_flags
from tests.support.sites import KORTRIJK, SUN, array, make_site, sunny_days, times

TABLES = (
    SUN
    + 'temp_air = "t_air"\nwind_speed = "w"\n'
    + array("a", "p", temp_module=["t1", "t2"], gamma_pct_per_k=-0.4)
)
GREENWICH = "latitude = 0\nlongitude = 0"


def roof(more="", channels="g p t1 t2 t_air w", tables=TABLES, **options):
    return make_site(channels, tables + more, **{"interval": "10min"} | options)


def healthy(days=10, step="10min"):
    data = sunny_days("2025-03-10", days, step)
    noise = np.random.default_rng(1).normal(0, 0.05, (2, len(data)))
    module = data.t_air + data.g / 35 - 0.5
    return data.assign(p=0.85 * data.g, t1=module + noise[0], t2=module + noise[1])


def removed(site, data):
    flags = quality_flags(site, data).stack()
    return flags[flags != ""].droplevel(0).reset_index().value_counts().to_dict()


def findings(site, data):
    return {(f["kind"], f["about"]): f for f in analyze(site, data).report["findings"]}


@pytest.mark.parametrize("step", ["1s", "1min", "10min", "1h"])
def test_nights_clipping_clouds_and_outages_are_valid(step):
    data = healthy(2, step).round(1)
    data["p"] = np.minimum(data.p, 350.0)
    data.loc["2025-03-11 09:00":"2025-03-11 13:00", "p"] = 0
    data.loc["2025-03-11 14:00", ["g", "p"]] *= 0.1
    data.loc["2025-03-10 20:00":"2025-03-11 05:00", "w"] = 0
    assert removed(roof(interval=step), data) == {}


def test_each_rule_removes_its_own_fault():
    data = healthy()
    data.loc["2025-03-11 00:00":"2025-03-11 23:50", "t1"] = -117.0
    data.loc["2025-03-12 08:00":"2025-03-12 11:50", "g"] = 412.0
    data.loc["2025-03-13 03:00", "t2"] = 85.0
    data.loc["2025-03-14 12:00", "p"] = 2_147_483.6
    data.loc["2025-03-15 08:10":"2025-03-15 12:00", "w"] = np.nan
    data["w"] = data.w.interpolate()
    assert removed(roof(), data) == {
        ("t1", "range"): 144,
        ("g", "stuck"): 24,
        ("t2", "spike"): 1,
        ("p", "range"): 1,
        ("w", "interpolated"): 24,
    }
    results = analyze(roof(), data)
    assert results.days("channels.t1")["removed_range"].dropna().to_dict() == {
        pd.Period("2025-03-11"): 144
    }
    assert results.months("channels.g")["removed_stuck"].tolist() == [24]
    assert results.totals().loc["a", "pr"] == 0.85
    assert ("removed_range", "channels.t1") in findings(roof(), data)


def test_limits_can_be_set_and_checks_switched_off_per_channel():
    data = healthy()
    data.loc["2025-03-12 08:00":"2025-03-12 11:50", "g"] = 412.0
    site = roof("[quality.g]\nstuck_after = false\n[quality.w]\nmax = 7")
    assert removed(site, data) == {("w", "range"): (data.w > 7).sum()}


def test_dated_exclusions_and_corrections():
    site = roof(
        '[[exclusions]]\narrays = "a"\nfrom = 2025-03-12\nto = 2025-03-13\n'
        '[[corrections]]\nchannels = "g"\nfactor = 0.85\nfrom = 2025-03-18\n'
    )
    days = analyze(site, healthy()).days("arrays.a")
    assert days["pr"].tolist() == pytest.approx(
        [0.85] * 2 + [np.nan] * 2 + [0.85] * 4 + [1] * 2, nan_ok=True
    )


@pytest.mark.parametrize(
    ("speeds", "directions", "mean"),
    [
        ([3, 3], [350, 10], 0),
        ([3, 3], [90, 270], None),
        ([0, 0], [45, 45], None),
        ([np.nan, np.nan], [350, 30], 10),
        ([1, 3**0.5], [0, 90], 60),
    ],
)
def test_wind_direction_is_a_vector_mean(speeds, directions, mean):
    data = pd.DataFrame({"w": speeds * 10, "d": directions * 10}, times("2025-06-01", 20))
    site = make_site("w d", '[weather]\nwind_speed = "w"\nwind_direction = "d"')
    assert analyze(site, data).report["channels"]["d"]["total"]["mean"] == mean


def test_the_wind_rose():
    rows = {"w": np.repeat([0.1, 1.0, 5.0, 5.0], 3), "d": np.repeat([90.0, 355, 5, 225], 3)}
    site = make_site("w d", '[weather]\nwind_speed = "w"\nwind_direction = "d"', interval="10min")
    results = analyze(site, pd.DataFrame(rows, times("2025-06-01", 12, "10min")))
    sectors = results.table("weather", "wind_rose", "sectors").set_index("sector")
    assert results.report["weather"]["wind_rose"]["calm_share"] == 0.25
    assert sectors.share[sectors.share > 0].to_dict() == {"N": 0.5, "SW": 0.25}
    assert sectors.loc["N", "fresh_share"] == 0.25


def test_a_healthy_roof_has_no_findings():
    assert findings(roof(place=GREENWICH), healthy(30)) == {}


@pytest.mark.parametrize(("offsets", "blamed"), [((6.0, 6.5), {"t1", "t2"}), ((0, 1.6), {"t2"})])
def test_a_night_offset_comes_with_the_correction_that_ends_it(offsets, blamed):
    data = healthy()
    data[["t1", "t2"]] += np.array(offsets)
    found = findings(roof(), data)
    assert found.keys() == {("night_offset", f"channels.{name}") for name in blamed}
    assert found["night_offset", "channels.t2"]["value"] == pytest.approx(offsets[1], abs=0.6)
    assert findings(roof("".join(f["paste"] for f in found.values())), data) == {}


def test_a_pyranometer_offset_is_corrected_in_the_channels_unit():
    data, channels = healthy().assign(g=lambda d: (d.g + 12) / 1000), "g:kW/m2 p t1 t2 t_air w"
    (found,) = findings(roof(channels=channels), data).values()
    assert (found["kind"], found["value"]) == ("pyranometer_offset", 12)
    assert analyze(roof(found["paste"], channels), data).totals().loc["a", "pr"] == 0.85


@pytest.mark.parametrize("hours", [-1, 2, 7, -11])
def test_a_clock_that_disagrees_with_the_sun(hours):
    data = healthy().shift(hours, "h")
    found = findings(roof(place=GREENWICH), data)
    assert found.keys() == {("clock_offset", "site")}
    assert found["clock_offset", "site"]["value"] == pytest.approx(60 * hours, abs=15)


def test_a_clock_that_is_wrong_for_a_season_only():
    data = healthy(60)
    data = pd.concat([data[:"2025-03-29"], data["2025-03-30":].shift(1, "h")])
    found = findings(roof(place=GREENWICH), data)["clock_offset", "site"]
    assert found["from"][:10] == "2025-03-30"


def test_snow_is_told_from_an_outage_and_counts_until_it_is_excluded():
    data = healthy()
    data.loc["2025-03-12":"2025-03-13", ["t1", "t2", "t_air"]] *= 0.02
    data.loc["2025-03-12":"2025-03-13", "p"] *= 0.1
    data.loc["2025-03-16":"2025-03-16", "p"] = 0
    found = findings(roof(place=KORTRIJK), data)
    assert found.keys() == {("likely_snow", "arrays.a"), ("no_output", "arrays.a")}
    assert analyze(roof(), data).days("arrays.a").loc["2025-03-12", "pr"] == 0.085
    days = analyze(roof(found["likely_snow", "arrays.a"]["paste"]), data).days("arrays.a")
    assert days["pr"].isna().tolist() == [day.day in (12, 13) for day in days.index]


@pytest.mark.parametrize(("column", "factor"), [("p", 1000), ("p", 2), ("g", 0.4)])
def test_a_single_day_that_is_too_good_is_named(column, factor):
    data = healthy(30)
    data.loc["2025-03-16":"2025-03-16", column] *= factor
    found = findings(roof(), data)["surplus", "arrays.a"]
    assert "on 2025-03-16." in found["message"]
    assert analyze(roof(found["paste"]), data).totals()["pr"].tolist() == [0.85]


def test_power_far_beyond_the_nameplate_is_named_once_with_or_without_a_light_sensor():
    data = healthy().assign(p=lambda d: 1000 * d.p)
    assert findings(roof(), data).keys() == {("implausible_array", "arrays.a")}
    unlit = roof(channels="p", tables=array("a", "p"))
    assert findings(unlit, data[["p"]]).keys() == {("surplus", "arrays.a")}


@pytest.mark.parametrize(
    ("change", "about", "words"),
    [
        ({"p": lambda d: d.p / 1000}, "arrays.a", "factor of 1000"),
        ({"p": lambda d: d.p * 1000}, "arrays.a", "factor of 1000"),
        ({"p": lambda d: -d.p}, "arrays.a", "negative"),
        ({"p": lambda d: d.p * 2}, "arrays.a", "rated_power_w"),
        ({"g": lambda d: d.g / 1000}, "channels.g", "kW/m²"),
        ({"w": lambda d: d.w * 3.6}, "channels.w", "km/h"),
        ({"t_air": lambda d: d.t_air * 1.8 + 32}, "channels.t_air", "°F"),
        ({"t1": lambda d: d.t1 + 273.15}, "channels.t1", "Check its unit"),
        ({"w": np.nan}, "channels.w", "no data"),
    ],
)
def test_wrong_units_and_nameplates(change, about, words):
    found = analyze(roof(), healthy().assign(**change)).report["findings"]
    assert any(words in f["message"] for f in found if f["about"] == about), found


def test_a_slow_channel_without_a_role_is_fully_covered():
    slow = '[sources.rain]\ntype = "file"\ninterval = "1d"\nchannels = { rain = { unit = "mm" } }\n'
    rain = pd.DataFrame({"rain": np.arange(10.0)}, times("2025-03-10", 10, "1D"))
    results = analyze(roof(slow, place=KORTRIJK), {"logger": healthy(), "rain": rain})
    assert results.report["period"]["interval"] == "10min"
    assert results.totals("channels").loc["rain", ["mean", "coverage"]].tolist() == [4.5, 1]
