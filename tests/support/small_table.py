"""One small table, to be written in many ways."""

from tests.support.logger_files import inspected, moments

TIMES = moments("2024-03-12T23:00", 4, minutes=30)
POWERS, TEMPERATURES = [812.5, 1234.25, 0, 20], [-1.5, 2, 3.5, 4]


def table(header="time,Power [W],Temp [°C]", row="{t:%Y-%m-%d %H:%M:%S},{p},{c}", end="\n"):
    rows = [row.format(t=t, p=p, c=c) for t, p, c in zip(TIMES, POWERS, TEMPERATURES, strict=True)]
    return "".join(line + end for line in [header, *rows])


def read(tmp_path, content, **options):
    path = tmp_path / "log.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return inspected(path, **options)


def assert_is_the_table(found, names=("Power", "Temp"), units=("W", "°C")):
    assert found["rows"] == 4
    assert (found["first"], found["last"]) == ("2024-03-12T23:00:00", "2024-03-13T00:30:00")
    assert [(c["name"], c["unit"], c["count"], c["mean"]) for c in found["columns"]] == [
        (names[0], units[0], 4, 516.6875),
        (names[1], units[1], 4, 2.0),
    ]


def german(text):
    return text.replace(",", ";").replace(".", ",")


def with_rows(change):
    header, *rows = table().splitlines()
    return "\n".join([header, *change(rows), ""])
