import os
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

from roofwatch_store import open_store
from tests.support.services import InfluxDB, Mosquitto, find_program

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"In CI a skip is a failure: {report.longrepr}"
    return report


def installed(program):
    return find_program(program) or pytest.skip(f"{program} is not installed")


@pytest.fixture(scope="session")
def shared():
    """Other people's data and its site files, read in place."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def mosquitto_program():
    return installed("mosquitto")


@pytest.fixture(scope="session")
def influxd_program():
    return installed("influxd")


@pytest.fixture(scope="session")
def chromium_program():
    return installed("chromium")


@pytest.fixture
def mosquitto(mosquitto_program, tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture(scope="session")
def influxdb(influxd_program, tmp_path_factory):
    """Shared between tests: start your own InfluxDB to kill it."""
    with InfluxDB(tmp_path_factory.mktemp("influxdb")) as server:
        yield server


@pytest.fixture
def influx_url(influxdb):
    """The URL of a database that does not exist yet."""
    return f"{influxdb.url}/test_{uuid.uuid4().hex}"


@pytest.fixture(params=["local", "influx"])
def store_location(request, tmp_path):
    if request.param == "local":
        return str(tmp_path / "store")
    return request.getfixturevalue("influx_url")


@pytest.fixture
def store(store_location):
    with open_store(store_location) as opened:
        yield opened


@pytest.fixture
def local_store(tmp_path):
    with open_store(tmp_path / "store") as opened:
        yield opened
