import pytest

from tests.support.faults.harness import run_faults


@pytest.mark.parametrize("kind", ["local", "influx"])
def test_every_spooled_sample_is_stored_once_whatever_breaks(
    kind, tmp_path, mosquitto_program, request
):
    if kind == "influx":
        request.getfixturevalue("influxd_program")
    each_kind_once = 9 if kind == "influx" else 8
    audit = run_faults(tmp_path, each_kind_once, seed=1, use_influx=kind == "influx")
    assert len(audit.faults) == each_kind_once
    assert audit.spooled > 200
    assert (audit.lost, audit.wrong, audit.set_aside) == (0, 0, 0)
