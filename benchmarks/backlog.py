"""How fast a backlog of 16 channels at 1 Hz reaches InfluxDB, against two other ways in.

python benchmarks/backlog.py [--days 4] [--rounds 3]

All three write the same simulated rows to one server, each into a new database:
- direct: line protocol made beforehand, posted 5,000 lines at a time
- bridge: a JSON message for each row at QoS 1, and a paho client that posts 1,000 at a time
- roofwatch: from the start of `edge` on a full spool until the last receipt has emptied it
"""

import argparse
import http.client
import json
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlencode

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from roofwatch_core.site import load_site
from roofwatch_core.times import DAY_MS, Span, now_ms
from roofwatch_edge.simulator.sites import SOURCE, pv_site_text
from tests.support.backlog import fill_spool, noisy_frames
from tests.support.command import running
from tests.support.delivery import peer
from tests.support.services import InfluxDB, Mosquitto, wait_until

TARGET = 0.5
BRIDGE_ROWS = 20_000
"""The bridge is timed on fewer rows, since it is slow."""


class Database:
    def __init__(self, server, name):
        self.url = f"{server.url}/{name}"
        self._name = name
        self._http = http.client.HTTPConnection("127.0.0.1", server.port)
        self._query(f"CREATE DATABASE {name}")

    def write(self, body):
        self._post("/write", {"precision": "ms"}, body)

    def check_and_drop(self, channel, rows, end_ms):
        [result] = self._query(f'SELECT count("{channel}") FROM raw WHERE time < {end_ms}ms')
        assert result["series"][0]["values"][0][1] == rows, result
        # Otherwise the server would compact these rows during the next measurement.
        self._query(f"DROP DATABASE {self._name}")

    def _query(self, statement):
        return json.loads(self._post("/query", {"q": statement}))["results"]

    def _post(self, path, parameters, body=None):
        self._http.request("POST", f"{path}?{urlencode({'db': self._name, **parameters})}", body)
        reply = self._http.getresponse()
        content = reply.read()
        assert reply.status in (200, 204), content
        return content


def readings(job):
    for frame in noisy_frames(job.site.sources[SOURCE], job.span):
        columns = (values.tolist() for values in frame.columns.values())
        for time_ms, *values in zip(frame.times_ms.tolist(), *columns, strict=True):
            yield time_ms, dict(zip(frame.columns, values, strict=True))


def line(time_ms, values):
    fields = ",".join(f"{name}={value}" for name, value in values.items())
    return f"raw,site=demo,source={SOURCE} {fields} {time_ms}\n"


def direct(job, database, _folder):
    lines = job.lines
    bodies = ["".join(lines[at : at + 5000]).encode() for at in range(0, len(lines), 5000)]
    started = time.perf_counter()
    for body in bodies:
        database.write(body)
    return len(lines), time.perf_counter() - started


def bridge(job, database, folder):
    messages = [json.dumps(row) for _, row in zip(range(BRIDGE_ROWS), readings(job), strict=False)]
    subscribed = multiprocessing.Event()

    def consume():
        batch, done = [], multiprocessing.Semaphore(0)

        def receive(_client, _data, message):
            batch.append(line(*json.loads(message.payload)))
            if len(batch) % 1000 == 0 or len(batch) == len(messages):
                database.write("".join(batch[(len(batch) - 1) // 1000 * 1000 :]).encode())
            if len(batch) == len(messages):
                done.release()

        with peer(broker, "rows") as consumer:
            consumer.client.on_message = receive
            subscribed.set()
            done.acquire(timeout=300)

    # At Mosquitto's default queue limit, such a bridge loses most of a backlog.
    with Mosquitto(folder / "broker", "allow_anonymous true\nmax_queued_messages 0") as broker:
        worker = multiprocessing.get_context("fork").Process(target=consume)
        worker.start()
        assert subscribed.wait(30)
        with peer(broker) as publisher:
            started = time.perf_counter()
            for message in messages:
                publisher.client.publish("rows", message, qos=1)
            worker.join()
            return len(messages), time.perf_counter() - started


def roofwatch(job, database, folder):
    spool, quiet = folder / "spool", {"stderr": subprocess.DEVNULL}
    rows = fill_spool(spool, job.site, job.span)
    files = list(spool.glob("*.spool"))
    with Mosquitto(folder / "broker") as broker, peer(broker) as party:
        common = [job.site.path, "--broker", broker.url]
        with running("ingest", *common, "--store", database.url, **quiet) as ingest:
            empty = json.dumps({"id": "up", "values": {"none": None}})
            wait_until(lambda: party.send("roofwatch/demo/in/json", empty) or party.messages, "it")
            idle_s, started = cpu_s(ingest), time.perf_counter()
            with running("edge", *common, "--spool", spool, "--clock", "trust", **quiet) as edge:
                wait_until(lambda: not any(map(Path.exists, files)), "the backlog", 1200)
                taken_s = time.perf_counter() - started
                print(f"  CPU: edge {cpu_s(edge):.1f} s, ingest {cpu_s(ingest) - idle_s:.1f} s")
    return rows, taken_s


def cpu_s(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=float, default=4)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    rates = {way: [] for way in (direct, roofwatch, bridge)}
    with tempfile.TemporaryDirectory() as scratch, InfluxDB(Path(scratch) / "influx") as server:
        end_ms = now_ms() // 1000 * 1000
        span = Span(end_ms - round(options.days * DAY_MS), end_ms)
        (site_file := Path(scratch) / "site.toml").write_text(pv_site_text(span.start_ms))
        job = SimpleNamespace(site=load_site(site_file), span=span)
        job.lines = [line(*row) for row in readings(job)]
        for number in range(options.rounds):
            for way, measured in rates.items():
                name = f"{way.__name__}{number}"
                database, server_s = Database(server, name), cpu_s(server.process)
                rows, seconds = way(job, database, Path(scratch) / name)
                server_s = cpu_s(server.process) - server_s
                print(f"{name}: {rows:,} rows in {seconds:.1f} s; server CPU {server_s:.1f} s")
                database.check_and_drop("irradiance", rows, end_ms)
                measured.append(rows / seconds)
    medians = {way: statistics.median(measured) for way, measured in rates.items()}
    for way, rate in medians.items():
        print(f"{way.__name__}: {rate:,.0f} rows/s, {rate / medians[direct]:.2f} of direct")
    return medians[roofwatch] < TARGET * medians[direct]


if __name__ == "__main__":
    sys.exit(main())
