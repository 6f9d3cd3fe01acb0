import subprocess

from roofwatch_core.site import load_site
from roofwatch_core.times import ALL_TIME, iso
from roofwatch_store import open_store
from tests.support.command import report, run, running
from tests.support.delivery import START_MS, ingesting, peer, site_text, stored
from tests.support.services import wait_until


def everything(location, site):
    with open_store(location) as store:
        frames = (
            store.read_raw(site.id, name, ALL_TIME, list(source.channels))
            for name, source in site.sources.items()
        )
        return [
            (frame.times_ms.tolist(), {name: v.tobytes() for name, v in frame.columns.items()})
            for frame in frames
        ]


def test_a_real_day_reaches_influxdb_as_an_import_stores_it(
    shared, mosquitto, influx_url, tmp_path
):
    site_file = shared / "sites/sandia.toml"
    files = [shared / f"data/pv/{name}_2015_11_11.dat" for name in ("Baseline6kW", "MET")]
    common = [site_file, "--broker", mosquitto.url]
    with running("ingest", *common, "--store", influx_url):
        run("import", site_file, *files, "--store", tmp_path / "imported")
        run("edge", *common, "--spool", tmp_path / "spool", *(f"--replay={f}" for f in files))
    site = load_site(site_file)
    replayed = everything(influx_url, site)
    assert [len(times_ms) for times_ms, _ in replayed] == [1351, 1351]
    assert replayed == everything(tmp_path / "imported", site)
    assert report(site_file, influx_url) == report(site_file, tmp_path / "imported")


def test_it_exits_only_once_all_is_stored_and_a_small_spool_drops_nothing(
    mosquitto, local_store, tmp_path
):
    (site_file := tmp_path / "site.toml").write_text(site_text("file"))
    rows = "".join(f"{iso(START_MS + 1000 * n)},{n},{n / 7}\n" for n in range(3000))
    (tmp_path / "day.csv").write_text(f"time,a,b\n{rows}")
    arguments = ["edge", site_file, "--broker", mosquitto.url, "--spool", tmp_path / "spool"]
    with ingesting(local_store, mosquitto):
        pass
    with (
        peer(mosquitto, "roofwatch/roof/in/#") as watcher,
        running(
            *arguments,
            "--spool-limit=20kB",
            "--replay",
            tmp_path / "day.csv",
            stderr=subprocess.PIPE,
        ) as replay,
    ):
        wait_until(lambda: len(watcher.messages) >= 2, "the first batches")
        assert replay.poll() is None
        with ingesting(local_store, mosquitto):
            log = replay.communicate(timeout=120)[1].decode()
    assert replay.returncode == 0
    assert "All 3000 rows have their receipt" in log
    assert list(stored(local_store).values()) == list(range(3000))
    assert not list((tmp_path / "spool").glob("*.spool"))
    assert "gone.csv" in run(*arguments, "--replay", tmp_path / "gone.csv", status=2).stderr
