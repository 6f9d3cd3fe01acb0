"""The manual names every key that the code reads, and no other."""

import re
from pathlib import Path

import pytest

from roofwatch.options import open_site
from roofwatch_core.site import parse_site
from roofwatch_core.site.table import Table
from roofwatch_core.units import UNITS
from roofwatch_edge.simulator.sites import pv_site_text, thermal_site_text
from tests.support.installing import ROOT
from tests.support.manual import blocks

PAGE = (ROOT / "docs/site-file.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def keys_read(tmp_path_factory):
    """Loading a site asks each of its tables for all the keys that it could have."""
    folder, found, finish = tmp_path_factory.mktemp("sites"), set(), Table.finish
    example = blocks("site-file.md", "toml")[0] + "\n".join(blocks("alerts.md", "toml"))
    for number, text in enumerate([example, pv_site_text(10**12), thermal_site_text(10**12)]):
        (folder / f"{number}.toml").write_text(text, encoding="utf-8")

    def recording(table):
        found.update(table._asked - {key.lower() for key in table._content})
        found.update(key for key, value in table._content.items() if not isinstance(value, dict))
        finish(table)

    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(Table, "finish", recording)
        for path in (*folder.iterdir(), *(ROOT / "examples").glob("*.toml")):
            open_site(path)
    return found


def test_every_key_is_in_the_manual(keys_read):
    pages = "\n".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    code = " ".join(re.findall(r"```.*?```|`[^`]*`|^## \[.*?$", pages, re.DOTALL | re.MULTILINE))
    for letter, first, last in re.findall(r"`([a-z])(\d)` to `\1(\d)`", pages):
        code += "".join(f" {letter}{n}" for n in range(int(first), int(last)))
    assert len(keys_read) > 100
    assert " ".join(sorted(keys_read - set(re.findall(r"\w+", code)))) == ""


def test_every_key_on_the_page_is_read(keys_read):
    first_cells = re.findall(r"^\| (`.*?) \|", PAGE, re.MULTILINE)
    listed = {key for cell in first_cells for key in re.findall(r"`(\w+)`", cell)}
    assert len(listed) > 50
    assert listed - keys_read == set()


def test_every_unit_is_on_the_page():
    assert [symbol for symbol in UNITS if f"`{symbol}`" not in PAGE] == []


def test_the_example_is_a_site():
    assert list(parse_site(blocks("site-file.md", "toml")[0], Path("x")).arrays) == ["east", "west"]
