"""Other tools, each in an environment of its own, so that their dependencies stay out of ours."""

import subprocess
import sys
from pathlib import Path


def baseline_python(folder: Path, *packages: str) -> Path:
    python, uv = folder.resolve() / "bin/python", (sys.executable, "-m", "uv", "--quiet")
    if not python.exists():
        subprocess.run([*uv, "venv", "--python", sys.executable, folder], check=True)
    install = ["pip", "install", "--compile-bytecode", "--python", python, *packages]
    subprocess.run([*uv, *install], check=True)
    return python
