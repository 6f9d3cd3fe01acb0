"""The files that Grafana reads from its provisioning folder."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from roofwatch_core.errors import InputError
from roofwatch_core.site import Site
from roofwatch_dashboards.grafana.dashboards import dashboards
from roofwatch_dashboards.grafana.data_source import data_source
from roofwatch_dashboards.grafana.rules import GROUP, rules
from roofwatch_dashboards.grafana.sdk import FOLDER_TITLE

_ONLY_FOR_THE_API = ("folderUID", "ruleGroup", "orgID")


def write_provisioning(
    folder: Path,
    sites: Sequence[Site],
    store_url: str,
    installed_at: str,
    *,
    with_token: bool = True,
) -> list[Path]:
    """`installed_at` is the path under which Grafana will see the folder.

    Without `with_token`, Grafana logs in by password even where this environment has a token.
    """
    source = data_source(store_url, lambda variable: f"${variable}", with_token=with_token)
    source["url"] = _literal(source["url"])
    source["jsonData"]["dbName"] = _literal(source["jsonData"]["dbName"])
    # No folderUid: the alert rules are read first, and make the folder under a uid of their own.
    provider = {
        "name": FOLDER_TITLE,
        "type": "file",
        "folder": FOLDER_TITLE,
        "updateIntervalSeconds": 60,
        "allowUiUpdates": False,
        "options": {"path": _literal(installed_at.rstrip("/")) + "/dashboards/roofwatch"},
    }
    group = {
        "orgId": 1,
        "name": GROUP,
        "folder": FOLDER_TITLE,
        "interval": "1m",
        "rules": [{k: v for k, v in r.items() if k not in _ONLY_FOR_THE_API} for r in rules()],
    }
    files = {
        "datasources/roofwatch.yaml": _yaml(datasources=[source]),
        "dashboards/roofwatch.yaml": _yaml(providers=[provider]),
        "alerting/roofwatch.yaml": _yaml(groups=[group]),
    }
    for dashboard in dashboards(sites):
        name = dashboard["uid"].removeprefix("roofwatch-")
        content = json.dumps(dashboard, indent=2, ensure_ascii=False)
        files[f"dashboards/roofwatch/{name}.json"] = content + "\n"
    return [_write(folder / name, content) for name, content in files.items()]


def _literal(text: str) -> str:
    """Grafana would take a single dollar for the start of an environment variable."""
    return text.replace("$", "$$")


def _yaml(**content: Any) -> str:
    return yaml.safe_dump({"apiVersion": 1, **content}, sort_keys=False, allow_unicode=True)


def _write(path: Path, content: str) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; check --output") from None
    return path
