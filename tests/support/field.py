"""A field installation, made as docs/field-installation.md says."""

import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).parents[2]


def install_field_agent(folder):
    """Returns the path of its `roofwatch`."""
    venv.create(folder, symlinks=True)
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder / "dist"]
    _run(*build)
    install = [sys.executable, "-m", "uv", "pip", "install", "--python", folder / "bin/python"]
    install += ["--no-deps", "--only-binary", ":all:", "--compile-bytecode"]
    _run(*install, "-r", "requirements/edge.txt", *(folder / "dist").glob("*.whl"))
    return folder / "bin/roofwatch"


def _run(*command):
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
