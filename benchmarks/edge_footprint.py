"""What the field agent takes: 16 channels at 1 Hz from an emulated GL800, with default settings.

python benchmarks/edge_footprint.py [--seconds 90] [--days 30]

The agent runs from a field installation. Memory is its peak resident set. Disk writes are the
pages that the kernel charges to it, which leaves out a file system's journal. Linux only.
"""

import argparse
import random
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from roofwatch_core.site import load_site
from roofwatch_core.times import DAY_MS, Span, now_ms
from roofwatch_store import open_store
from tests.support.backlog import fill_spool
from tests.support.command import running
from tests.support.graphtec import GraphtecEmulator
from tests.support.installing import ROOT, install_field_agent
from tests.support.services import Mosquitto, wait_until

TARGET_MB, TARGET_CPU_PCT, TARGET_DISK_MB = 45, 1, 250
SETTLE_S = 10
INPUTS = {1: ("DC", "20MV", 6600), 2: ("DC", "50V", 15000), 3: ("DC", "100MV", 9600)}
INPUTS |= {4: ("DC", "50V", 15200), 5: ("DC", "100MV", 9700)}
INPUTS |= dict.fromkeys(range(6, 15), ("TEMP", "NONE", 460))
INPUTS |= {15: ("DC", "1-5V", 5000), 16: ("DC", "1-5V", 9000)}


class NoisyLogger(GraphtecEmulator):
    """Constant readings would compress to nothing."""

    def answer(self, query):
        for number, (kind, range_, count) in INPUTS.items():
            self.inputs[number] = (kind, range_, count + random.randint(-200, 200))
        return super().answer(query)


class Bench:
    def __init__(self, folder, logger, broker):
        self.folder, self.broker = folder, broker
        self.program = install_field_agent(folder / "field")
        self.site_file = folder / "site.toml"
        address = f'host = "127.0.0.1"\nport = {logger.port}'
        text = (ROOT / "examples/kortrijk.toml").read_text()
        self.site_file.write_text(re.sub(r'host = ".*"', address, text))
        self.site = load_site(self.site_file)

    @contextmanager
    def agent(self, spool):
        options = ["--broker", self.broker.url, "--spool", spool, "--clock", "trust"]
        process = psutil.Popen([self.program, "edge", self.site_file, *options], **self._quiet())
        try:
            time.sleep(SETTLE_S)
            yield process
        finally:
            process.terminate()
            process.wait()

    def ingest(self, store):
        options = ["--broker", self.broker.url, "--store", store]
        return running("ingest", self.site_file, *options, **self._quiet())

    def stored_rows(self, store, span):
        with open_store(store) as opened:
            return len(opened.read_raw(self.site.id, "gl800", span, ["poa"]))

    def _quiet(self):
        return {"stderr": subprocess.DEVNULL}


def peak_mb(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def measure(title, process, seconds):
    """Prints the figures, and returns whether they meet the targets."""

    def used():
        return sum(process.cpu_times()[:2]), process.io_counters().write_bytes

    before = used()
    time.sleep(seconds)
    cpu_s, written = (now - then for now, then in zip(used(), before, strict=True))
    memory_mb, cpu_pct = peak_mb(process), 100 * cpu_s / seconds
    disk_mb = written / seconds * 86_400 / 1e6
    print(f"{title}: {memory_mb:.1f} MB, {cpu_pct:.2f}% of a core, {disk_mb:.0f} MB written a day")
    if not written:
        sys.exit("No write was counted: set TMPDIR to a folder on a disk")
    return memory_mb <= TARGET_MB and cpu_pct <= TARGET_CPU_PCT and disk_mb <= TARGET_DISK_MB


def in_step(bench, seconds):
    store, began_ms = bench.folder / "live-store", now_ms()
    with bench.ingest(store), bench.agent(bench.folder / "live") as agent:
        met = measure("in step", agent, seconds)
    assert bench.stored_rows(store, Span(began_ms, now_ms())) >= seconds
    return met


def with_backlog(bench, seconds, days):
    spool, store = bench.folder / "backlog", bench.folder / "backlog-store"
    end_ms = now_ms() // 1000 * 1000
    span = Span(end_ms - round(days * DAY_MS), end_ms)
    rows = fill_spool(spool, bench.site, span)
    size_mb = sum(file.stat().st_size for file in spool.iterdir()) / 1e6
    with bench.agent(spool) as agent:
        met = measure(f"{days:g} days behind ({size_mb:.0f} MB), no ingest", agent, seconds)
        with bench.ingest(store):
            wait_until(lambda: len(list(spool.glob("*.spool"))) <= 1, "the backlog", 1200)
            time.sleep(SETTLE_S)
        memory_mb = peak_mb(agent)
    stored = bench.stored_rows(store, span)
    print(f"draining them: {memory_mb:.1f} MB; {stored:,} of {rows:,} rows stored")
    return met and memory_mb <= TARGET_MB and stored == rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=90, help="of each measurement")
    parser.add_argument("--days", type=float, default=30, help="of backlog")
    options = parser.parse_args()
    print(f"targets: {TARGET_MB} MB, {TARGET_CPU_PCT}% of a core, {TARGET_DISK_MB} MB a day")
    with (
        tempfile.TemporaryDirectory() as folder,
        NoisyLogger(INPUTS) as logger,
        Mosquitto(Path(folder) / "broker") as broker,
    ):
        bench = Bench(Path(folder), logger, broker)
        met = [in_step(bench, options.seconds), with_backlog(bench, options.seconds, options.days)]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
