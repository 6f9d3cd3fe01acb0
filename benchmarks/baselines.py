"""Comparing with other tools: an environment for each, and one way to time a whole process."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOFWATCH = (sys.executable, "-m", "roofwatch")


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_s: float
    peak_mb: float
    output: str = ""

    def then(self, later: "Run") -> "Run":
        """The two, one after the other."""
        peak_mb = max(self.peak_mb, later.peak_mb)
        return Run(self.seconds + later.seconds, self.cpu_s + later.cpu_s, peak_mb, later.output)


def baseline_python(folder: Path, *packages: str) -> Path:
    """An environment of the tool's own, so that its dependencies stay out of ours."""
    python, uv = folder.resolve() / "bin/python", (sys.executable, "-m", "uv", "--quiet")
    if not python.exists():
        subprocess.run([*uv, "venv", "--python", sys.executable, folder], check=True)
    install = ["pip", "install", "--compile-bytecode", "--python", python, *packages]
    subprocess.run([*uv, *install], check=True)
    return python


def measure(*command: object, cwd: Path | None = None, env: dict[str, str] | None = None) -> Run:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=log, cwd=cwd, env=env
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        for file in (output, log):
            file.seek(0)
        if status:
            sys.exit(f"failed: {command}\n{log.read()}")
        peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Run(seconds, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6, output.read())
