"""The interface's own description as a page. FastAPI's would load its script from the internet."""

from collections.abc import Iterator, Mapping
from typing import Any

from roofwatch_dashboards.web.blocks import Block, Card, Link, Links, Notice, Part, Table, Text


def api_docs(schema: Mapping[str, Any], address: str, example_site: str | None) -> Iterator[Block]:
    yield Notice("neutral", "Read-only", schema["info"]["description"], Link("OpenAPI", address))
    for path, methods in schema["paths"].items():
        operation = methods["get"]
        parts: list[Part] = [Text(" ".join(operation["description"].replace("`", "").split()))]
        if rows := [_parameter(each) for each in operation.get("parameters", ())]:
            parts.append(Table(["Parameter", "Values", "Meaning"], rows, words=True))
        if example_site:
            parts.append(Links([Link("Try it", path.replace("{site}", example_site))]))
        yield Card(f"GET {path}", parts, wide=True)


def _parameter(parameter: Mapping[str, Any]) -> list[str]:
    schema = parameter["schema"]
    kind = schema.get("anyOf", [schema])[0]
    values = [f"{v} (default)" if v == schema.get("default") else v for v in kind.get("enum", ())]
    otherwise = "YYYY-MM-DD" if kind.get("format") == "date" else "text"
    return [parameter["name"], ", ".join(values) or otherwise, parameter["description"]]
