"""Break the delivery path many times, with real processes, and count what was lost.

python benchmarks/faults.py [--faults 200] [--store local|influx] [--seed 1]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.support.faults.harness import CHANNELS, FLUSH_MS, run_faults


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=200, help="for each store")
    parser.add_argument("--store", choices=["local", "influx"], help="default: both")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    failed = False
    for store in [options.store] if options.store else ["local", "influx"]:
        started = time.monotonic()
        with tempfile.TemporaryDirectory() as folder:
            audit = run_faults(Path(folder), options.faults, options.seed, store == "influx")
        print(f"{store}: {audit.faults.total()} faults in {time.monotonic() - started:.0f} s")
        print("  " + ", ".join(f"{count} × {name}" for name, count in sorted(audit.faults.items())))
        print(f"  spooled {audit.spooled:,} rows of {len(CHANNELS)} random values")
        print(f"  lost {audit.lost}, wrong or twice {audit.wrong}, set aside {audit.set_aside}")
        print(
            f"  a kill of the edge cost at most {audit.longest_unspooled_ms} ms of samples, "
            f"at a flush every {FLUSH_MS} ms"
        )
        failed |= bool(audit.lost or audit.wrong or audit.set_aside)
    return failed


if __name__ == "__main__":
    sys.exit(main())
