"""Roofwatch built and installed as its users do it: outside the checkout."""

import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).parents[2]


def build_wheel(folder, source=ROOT):
    _run("hatchling", "build", "-t", "wheel", "-d", folder, cwd=source)
    [wheel] = folder.glob("*.whl")
    return wheel


def install(folder, *arguments):
    """Into a new environment. Returns the path of its `roofwatch`."""
    venv.create(folder, symlinks=True)
    _run("uv", "pip", "install", "--python", folder / "bin/python", *arguments)
    return folder / "bin/roofwatch"


def install_field_agent(folder):
    """As docs/field-installation.md says."""
    options = ("--no-deps", "--only-binary", ":all:", "--compile-bytecode")
    return install(folder, *options, "-r", "requirements/edge.txt", build_wheel(folder / "dist"))


def _run(module, *arguments, cwd=ROOT):
    command = [sys.executable, "-m", module, *arguments]
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
