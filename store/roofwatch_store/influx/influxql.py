"""Names and values as InfluxQL text."""

from roofwatch_core.times import ALL_TIME, Span


def identifier(name: str) -> str:
    return _quoted(name, '"')


def string(value: str) -> str:
    return _quoted(value, "'")


def starts_with(prefix: str) -> str:
    """A regular expression in which no character of the prefix has a special meaning."""
    return "/^" + "".join(f"\\x{{{ord(character):x}}}" for character in prefix) + "/"


def where(span: Span | None = None, **tags: str) -> str:
    conditions = [f"{identifier(key)} = {string(value)}" for key, value in tags.items()]
    if span is not None:
        span &= ALL_TIME
        conditions += [f"time >= {span.start_ms}ms", f"time < {max(span.end_ms, 0)}ms"]
    return "WHERE " + " AND ".join(conditions)


def _quoted(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark).replace("\n", "\\n") + mark
