import numpy as np
import pytest

from roofwatch_core.errors import InputError
from tests.support.command import run
from tests.support.thermal import collector_json, collector_text, published


def test_itw_efficiency_modifiers_and_stagnation(shared):
    itw, curves = published(shared)["itw"], collector_json("curve", "itw")
    assert curves["eta0"] == pytest.approx(itw["eta0"]["published"], abs=0.0005)
    assert curves["k50"] == pytest.approx(itw["K50"]["published"], abs=0.0005)
    modifiers = [curves["iam"][str(angle)] for angle in itw["iam"]["deg"]]
    assert modifiers == pytest.approx(itw["iam"]["published"], abs=0.001)
    assert curves["stagnation_from_test_c"] == pytest.approx(203, abs=0.5)
    assert curves["curves"][0]["stagnation_c"] == pytest.approx(180.23, abs=0.05)


def test_itw_power_tables(shared):
    for area, rows in published(shared)["itw"]["power_W"]["published_by_aperture_m2"].items():
        power = collector_json("curve", "itw", "--area", area)["curves"][0]["power_w"]
        assert np.transpose(list(power.values())) == pytest.approx(np.array(rows), abs=1)


@pytest.mark.parametrize(
    ("longwave", "expected"), [(0, [74.8, 58.8, 41.7]), (-100, [68.6, 54.0, 38.3])]
)
def test_tno_stagnation_at_three_wind_speeds(longwave, expected):
    curves = collector_json("curve", "tno", "--net-longwave", longwave)["curves"]
    assert [curve["stagnation_c"] for curve in curves] == pytest.approx(expected, abs=0.1)


def test_tno_fin_and_efficiency_factors():
    curves = collector_json("curve", "tno", "--tube-pitch", 120, "--tube-pitch", 240)
    assert [fin["fin_factor"] for fin in curves["fins"]] == pytest.approx([0.878, 0.639], abs=0.001)
    assert curves["efficiency_factor"] == pytest.approx(0.81, abs=0.005)


def test_the_text_tells_the_two_stagnation_methods_apart():
    text = collector_text("curve", "itw")
    assert "Zero of the curve, wind 3 m/s  180.2 °C" in text
    assert "Scaled from a measurement      202.6 °C" in text


def test_a_site_file_and_a_collector_file_serve_too(shared, tmp_path):
    fhw = collector_json("curve", shared / "sites/fhw.toml")
    assert fhw["eta0"] == pytest.approx(0.745 * (0.85 * 0.995 + 0.15 * 0.93))
    path = tmp_path / "two.toml"
    entry = "[collectors.{}]\narea_m2 = 2\ncertificate = {{ eta0b = {}, kd = 1, b0 = 0, a1 = 4 }}\n"
    path.write_text(entry.format("a", 0.7) + entry.format("b", 0.8))
    assert collector_json("curve", path, "--collector", "B")["eta0"] == pytest.approx(0.8)
    with pytest.raises(InputError, match="choose one with --collector"):
        collector_text("curve", path)


def test_bad_input_exits_with_status_2():
    assert "presets are itw, tno" in run("collector", "curve", "itv", status=2).stderr
    assert "from 0 to 15" in run("collector", "curve", "itw", "--wind", "nan", status=2).stderr
