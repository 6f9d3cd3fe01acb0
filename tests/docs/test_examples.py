"""The manual's links lead somewhere, and its commands and code work."""

import re
import shlex

import pytest
import typer.main

import roofwatch
from roofwatch.cli import build_app
from tests.support.command import run
from tests.support.manual import PAGES, blocks
from tests.support.sites import sunny_days


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_command_and_option_that_is_shown_exists():
    root, unknown, shown = typer.main.get_command(build_app()), [], 0
    for page in PAGES:
        text = page.read_text(encoding="utf-8").replace("\\\n", "")
        for line in re.findall(r"(?:^ *|`)roofwatch ([a-z][^`#\n]*)", text, re.MULTILINE):
            command, words = root, line.split()
            while hasattr(command, "commands") and words and words[0][0].isalpha():
                command = command.commands.get(words.pop(0))
            known = {name for p in getattr(command, "params", ()) for name in p.opts} | {"--help"}
            shown += 1
            if command is None or set(re.findall(r"--[a-z-]+", line)) - known:
                unknown.append(f"{page.name}: {line}")
    assert shown > 40
    assert unknown == []


def test_the_readmes_three_commands(shared, tmp_path):
    (tmp_path / "logger.csv").symlink_to(shared / "data/pv/serf_west_15min.csv")
    lines = [
        line for line in blocks("README.md", "sh")[1].splitlines() if line.startswith("roofwatch")
    ]
    *_, report = (run(*shlex.split(line, comments=True)[1:], cwd=tmp_path) for line in lines)
    assert len(lines) == 3
    assert re.search(r"AC energy +\d+\.\d\d kWh", report.stdout)


def test_the_python_example(tmp_path, monkeypatch):
    (tmp_path / "site.toml").write_text(blocks("site-file.md", "toml")[0], encoding="utf-8")
    weather = sunny_days("2025-06-01", 3, "1min")
    columns = {
        "Irradiance": weather.g,
        "P1": 0.0042 * 0.8 * weather.g,
        "P2": 0.0038 * 0.85 * weather.g,
    }
    weather.assign(**columns).to_csv(tmp_path / "logger.csv")
    monkeypatch.chdir(tmp_path)
    exec(blocks("python.md", "python")[0], scope := {})
    assert scope["results"].totals()["pr"].tolist() == [0.8, 0.85]


def test_the_page_names_the_whole_public_api():
    page = next(page for page in PAGES if page.name == "python.md").read_text(encoding="utf-8")
    assert [name for name in roofwatch.__all__ if f"`{name}" not in page] == []
    assert all(getattr(roofwatch, name) for name in roofwatch.__all__)
