"""Running the real `roofwatch` command."""

import json
import subprocess
import sys
from contextlib import contextmanager

ROOFWATCH = [sys.executable, "-m", "roofwatch"]


def run(*arguments, status=0, **options):
    result = subprocess.run(
        [*ROOFWATCH, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options
    )
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


def report(site, store, *arguments):
    return json.loads(run("report", site, "--store", store, "--format", "json", *arguments).stdout)


@contextmanager
def running(*arguments, **options):
    """A command in the background, which is stopped on the way out."""
    process = subprocess.Popen([*ROOFWATCH, *map(str, arguments)], **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
