"""Running `roofwatch collector` without the cost of a new process, and the published figures."""

import json

from typer import Typer
from typer.testing import CliRunner

from roofwatch.commands.collector import register


def collector_text(*arguments):
    app = Typer()
    register(app)
    result = CliRunner().invoke(app, ["collector", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def collector_json(*arguments):
    return json.loads(collector_text(*arguments, "--json"))


def published(shared):
    return json.loads((shared / "data/thermal/reference.json").read_text())
