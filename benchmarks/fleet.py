"""How many roofs of 16 channels at 1 Hz one machine carries, with the analytics running.

python benchmarks/fleet.py [--roofs 1000 2000 4000] [--seconds 300] [--ingest-workers 1]

Mosquitto, InfluxDB, `ingest`, `analyze --watch` and the simulated roofs all share this machine.
Each roof has its own connection and behaves as an agent does: a batch every 5 s, again at growing
intervals until its receipt, and its health every 30 s. Sizes are tried in order, up to the first
that fails. That one stops sampling as soon as too many batches have been late.

A fleet holds when every value is in the store, 99% of the batches have their receipt within 2 s of
being due, and Roofwatch's memory in the last quarter is within 10% of that in the second.
"""

import argparse
import json
import math
import resource
import sys
import tempfile
import threading
import time
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import psutil
from simulated_fleet import Fleet

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from roofwatch_core.times import MINUTE_MS, Span, now_ms
from roofwatch_edge.simulator.sites import SOURCE
from roofwatch_store import RawWrite, Tier, open_store
from tests.support.command import running
from tests.support.monitoring import health, metrics
from tests.support.services import InfluxDB, Mosquitto, free_port, wait_until

TARGET_ROOFS = 1000
TARGET_S = 2.0
FLAT = 1.1


class Meter(threading.Thread):
    """Memory and CPU time of some groups of processes, with their children."""

    def __init__(self, groups):
        super().__init__(daemon=True)
        self.groups = {name: [psutil.Process(p.pid) for p in ps] for name, ps in groups.items()}
        self.memory_mb = {name: [] for name in groups}
        self.cpu_s = {name: [] for name in groups}
        self.done = threading.Event()

    def run(self):
        while True:
            for name, parents in self.groups.items():
                family = [each for p in parents for each in (p, *p.children())]
                with suppress(psutil.NoSuchProcess):
                    self.memory_mb[name].append(sum(p.memory_info().rss for p in family) / 1e6)
                    self.cpu_s[name].append(sum(sum(p.cpu_times()[:2]) for p in family))
            if self.done.wait(2):
                return

    def quarters_mb(self, name):
        return [float(np.median(part)) for part in np.array_split(self.memory_mb[name], 4)]

    def used_s(self, name):
        return self.cpu_s[name][-1] - self.cpu_s[name][0]


def wrong_roofs(server, fleet):
    """Each roof's count and sum in every channel, asked of InfluxDB itself."""
    span, wrong = fleet.live_span, 0
    for roof in fleet.roofs:
        statement = (
            f"SELECT count(*), sum(*) FROM raw WHERE site = '{roof.id}' "
            f"AND time >= {span.start_ms}ms AND time < {span.end_ms}ms"
        )
        query = urlencode({"db": "fleet", "q": statement})
        with urllib.request.urlopen(f"{server.url}/query?{query}") as reply:
            [series] = json.load(reply)["results"][0].get("series", [None])
        found = dict(zip(series["columns"], series["values"][0], strict=True)) if series else {}
        wrong += not all(
            found.get(f"count_{name}") == len(values)
            and math.isclose(found[f"sum_{name}"], values.sum(), abs_tol=1e-6)
            for name, values in fleet.samples(roof, span).columns.items()
        )
    return wrong


def is_hopeless(delays_s, planned):
    return np.count_nonzero(np.array(delays_s) > TARGET_S) > 0.01 * planned


def measure(count, options, folder):
    fleet = Fleet(count, folder / "sites", options.history_minutes * MINUTE_MS)
    # What `roofwatch deploy` sets too: a fleet's messages arrive while one write is under way.
    settings = "allow_anonymous true\nmax_inflight_messages 1000\nmax_queued_messages 100000"
    with ExitStack() as stack:
        server = stack.enter_context(InfluxDB(folder / "influx"))
        broker = stack.enter_context(Mosquitto(folder / "broker", settings))
        store = stack.enter_context(open_store(f"{server.url}/fleet"))
        past = Span(fleet.first_ms, now_ms())
        for roof in fleet.roofs:
            store.write_raw([RawWrite(roof.id, SOURCE, fleet.samples(roof, past))])
        log = stack.enter_context((folder / "services.log").open("w"))

        def start(*arguments):
            port = free_port()
            common = (folder / "sites", "--store", store.description, "--metrics-port", port)
            process = stack.enter_context(running(*arguments, *common, stderr=log))
            wait_until(lambda: health(port).get("code") == 200, arguments[0], 600)
            return process, port

        shared = ("--group", "fleet") * (options.ingest_workers > 1)
        ingests = [
            start("ingest", "--broker", broker.url, *shared)[0]
            for _ in range(options.ingest_workers)
        ]
        fleet.connect(broker.port)
        analytics, port = start("analyze", "--watch")
        meter = Meter(
            {
                "ingest": ingests,
                "analytics": [analytics],
                "InfluxDB": [server.process],
                "Mosquitto": [broker.process],
            }
        )
        meter.start()
        own_s = time.process_time()
        started_s = time.monotonic()
        fleet.run(options.seconds, is_hopeless)
        seconds = time.monotonic() - started_s
        own_s, figures = time.process_time() - own_s, metrics(port)
        meter.done.set()
        meter.join()
        analytics.terminate()
        analytics.wait()
        analysed = sum(bool(store.extent(roof.id, Tier.MINUTES)) for roof in fleet.roofs)
        wrong = wrong_roofs(server, fleet)
    problems = [line for line in (folder / "services.log").open() if " ERROR " in line]
    print(*problems[:5], sep="", end="")
    return tell(fleet, meter, seconds, figures, own_s, analysed, wrong) and not problems


def tell(fleet, meter, seconds, figures, own_s, analysed, wrong):
    count, delays_s = len(fleet.roofs), np.array(fleet.delays_s + [np.inf] * len(fleet.waiting))
    median_s, p99_s, most_s = np.quantile(delays_s, [0.5, 0.99, 1], method="higher")
    print(f"{count:,} simulated roofs, {16 * count:,} values/s, for {seconds:.0f} s")
    print(f"  roofs with a missing or wrong value: {wrong}; batches sent again: {fleet.repeats:,}")
    print(
        f"  {len(delays_s):,} batches stored after {median_s:.2f} s (median), {p99_s:.2f} s (99%), "
        f"{most_s:.2f} s (all); {(delays_s <= TARGET_S).mean():.2%} within {TARGET_S:g} s"
    )
    for name in meter.groups:
        quarters = ", ".join(f"{mb:,.0f}" for mb in meter.quarters_mb(name))
        print(f"  {name}: {meter.used_s(name) / seconds:.2f} cores; MB by quarter {quarters}")
    print(f"  the roofs themselves: {own_s / seconds:.2f} cores")
    runs = figures["roofwatch_analysis_seconds_count"]
    print(
        f"  analyses: {runs:,.0f}, of {analysed:,} roofs; at this pace, a turn for each every "
        f"{max(count * seconds / max(runs, 1), 60) / 60:.1f} min"
    )
    ours = np.add(meter.quarters_mb("ingest"), meter.quarters_mb("analytics"))
    holds = not wrong and p99_s <= TARGET_S and ours[3] <= FLAT * ours[1] and runs > 0
    print(f"  {'holds' if holds else 'does not hold'}", flush=True)
    return holds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--roofs", type=int, nargs="+", default=[TARGET_ROOFS])
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--ingest-workers", type=int, default=1)
    parser.add_argument("--history-minutes", type=int, default=20, help="stored before the start")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, 2 * resource.getrlimit(resource.RLIMIT_NOFILE)[1:])
    largest = 0
    for count in options.roofs:
        with tempfile.TemporaryDirectory() as scratch:
            if not measure(count, options, Path(scratch)):
                break
        largest = count
    print(f"The largest of these fleets that holds: {largest:,} roofs")
    return largest < min(TARGET_ROOFS, max(options.roofs))


if __name__ == "__main__":
    sys.exit(main())
