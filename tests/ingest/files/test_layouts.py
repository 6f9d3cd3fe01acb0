"""One small table, written in the many ways that loggers, people and spreadsheets write it."""

import gzip
import zipfile
from datetime import datetime

import pandas as pd
import pytest
import xlsxwriter

from roofwatch_core.errors import InputError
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


SAME_TABLE = {
    **{name: table().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{name: table().encode(name) for name in ("cp1252", "cp932", "gbk")},
    "crlf": table(end="\r\n"),
    "cr": table(end="\r"),
    "cr cr lf": table(end="\r\r\n"),
    "no last line ending": table().rstrip(),
    "tabs": table().replace(",", "\t"),
    "pipes": table().replace(",", "|"),
    "comma and space": table().replace(",", ", "),
    "spaces": table("time  Power [W]  Temp [°C]", "{t:%Y-%m-%d %H:%M:%S} {p:9} {c:6}"),
    "spaces, two time names": table("# date time Power[W] Temp[°C]", "{t:%F %T} {p} {c}"),
    "decimal commas": german(table()),
    "decimal commas and tabs": german(table()).replace(";", "\t"),
    "thousands points": german(table()).replace("1234", "1.234"),
    "thousands spaces": german(table()).replace("1234", "1\u00a0234"),
    "thousands apostrophes": table().replace("1234", "1'234"),
    "thousands commas": table().replace("1234.25", '"1,234.25"'),
    "quoted decimal commas": '"' + german(table()).replace(";", '","').replace("\n", '"\n"')[:-1],
    "unquoted decimal commas": table(row="{t:%F %T},{p:.2f},{c:.1f}").replace(".", ","),
    "signs settle the commas": table(row="{t:%F %T},{p:+},{c:+}").replace(".", ","),
    "spaces after signs": table(row="{t:%F %T},{p:=+9},{c:=+6}"),
    "units in the cells": table("time,Power,Temp", "{t:%F %T},{p} W,{c}°C"),
    "title and metadata": "Roof log\n\nSite,North\nStart,2024-03-12\nChannels,2\n\n" + table(),
    "padded metadata": "Roof log,,\n2024-03-14,,\nSite,North,\n,,\n" + table(),
    "sep line": "sep=;\n" + german(table()),
    "unit row": table("time,Power,Temp\n,W,°C"),
    "bracketed unit row": table("time,Power,Temp\n[yyyy-MM-dd],[W],[°C]"),
    "group row": table(",Inverter,\ntime,Power (W),Temp (°C)"),
    "other unit spellings": table('time,Power in W,"Temp, °C"'),
    "line break in a name": table('time,"Power\n[W]","Temp\n[°C]"'),
    "empty time name": table(",Power [W],Temp [°C]"),
    "time last": table("Power [W],Temp [°C],time", "{p},{c},{t:%F %T}"),
    "trailing delimiter": table(end=",\n"),
    "trailing delimiter in rows": table(row="{t:%F %T},{p},{c},"),
    "unnamed row numbers": table(row="7,{t:%F %T},{p},{c}"),
    "two names for one stamp": table("Date,Time,Power [W],Temp [°C]"),
    "remark column": table("time,Power [W],Temp [°C],note", '{t:%F %T},{p},{c},"a, b\nc"'),
    "newest first": with_rows(reversed),
    "empty rows": with_rows(lambda rows: ["", rows[0], ",,", "  ", *rows[1:], ""]),
    "repeated header": with_rows(lambda rows: [*rows[:2], table().split("\n")[0], *rows[2:]]),
    "footer": table() + "Total,2066.75,8\nEnd of export\n",
    "padding after a power cut": table() + "\0" * 3000,
    "cut-off last line": table() + "2024-03-13 01:00:00,17",
    "two columns": table("Date,Time,Power [W],Temp [°C]", "{t:%d/%m/%Y},{t:%H:%M},{p},{c}"),
    "time before date": table("Time,Date,Power [W],Temp [°C]", "{t:%H:%M},{t:%F},{p},{c}"),
    "AM in a column": table("d,t,h,Power [W],Temp [°C]", "{t:%F},{t:%I:%M},{t:%p},{p},{c}"),
    "parts": table("Year,Month,Day,Hour,Minute,Power [W],Temp [°C]", "{t:%Y,%m,%d,%H,%M},{p},{c}"),
    "hhmm column": table("date,time,Power [W],Temp [°C]", "{t:%Y%m%d,%H%M},{p},{c}"),
    "24:00": table().replace("13 00:00:00", "12 24:00:00"),
    "gzip": gzip.compress(table().encode("utf-16")),
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_same_table(name, tmp_path):
    assert_is_the_table(read(tmp_path, SAME_TABLE[name]))


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y-%m-%dT%H:%M+01:00",
        "%Y-%m-%d %H:%M:%S -0700",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M:%S",
        "%d-%m-%Y %H.%M.%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %I:%M%p",
        "%d %b %Y %H:%M",
        "%d-%b-%y %H:%M",
        '"%B %d, %Y %I:%M %p"',
        '"%a, %d %b %Y %H:%M:%S GMT"',
        "%a %b %d %H:%M:%S %Y",
        "%d. März %Y %H:%M",
        "%d mrt %Y %H:%M",
        "%H:%M %d/%m/%Y",
        "%Y年%m月%d日 %H時%M分",
        "%Y%m%d%H%M",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%S",
        "%Y-%m-%d_%H-%M-%S",
    ],
)
def test_ways_to_write_the_time(pattern, tmp_path):
    assert_is_the_table(read(tmp_path, table(row=f"{{t:{pattern}}},{{p}},{{c}}")))


@pytest.mark.parametrize(
    ("first", "step"),
    [(1_710_284_400, 1800), (1_710_284_400_000, 1_800_000), (45_363 + 23 / 24, 1 / 48)],
    ids=["epoch", "epoch ms", "excel"],
)
def test_numbers_as_time(first, step, tmp_path):
    def numbered(rows):
        return [f"{round(first + n * step, 6)}{row[19:]}" for n, row in enumerate(rows)]

    assert_is_the_table(read(tmp_path, with_rows(numbered)))
    assert_is_the_table(read(tmp_path, german(with_rows(numbered))))


def test_a_period_is_no_offset(tmp_path):
    rows = "".join(f"2024-01-01 {hour:02}:00-{hour + 1:02}:00,5\n" for hour in range(5))
    with pytest.raises(InputError, match="periods"):
        read(tmp_path, "time,p\n" + rows)


def test_a_meter_reading_is_no_epoch(tmp_path):
    with pytest.raises(InputError, match="no column with dates"):
        read(tmp_path, "energy,power\n1710284400,5\n1710284460,6\n")


@pytest.mark.parametrize(
    ("header", "names", "units"),
    [
        ("time,T,T", ("T", "T #2"), ("", "")),
        ("time,,T", ("column 2", "T"), ("", "")),
        ("time,E [Wh],E [%]", ("E [Wh]", "E [%]"), ("Wh", "%")),
        ("time,ac_kW,temp_C", ("ac_kW", "temp_C"), ("kW", "degC")),
        ("time,Phase C,G(h)x", ("Phase C", "G(h)x"), ("", "")),
        ("Site,North,1\ntime,W,V", ("W", "V"), ("", "")),
        ("", ("column 2", "column 3"), ("", "")),
    ],
)
def test_names(header, names, units, tmp_path):
    assert_is_the_table(read(tmp_path, table(header)), names, units)


@pytest.mark.parametrize("separate_times", [False, True])
def test_workbook_with_real_dates_behind_a_sheet_of_notes(separate_times, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "log.xlsx") as book:
        book.add_worksheet().write(0, 0, "Notes")
        book.add_worksheet()
        sheet = book.add_worksheet()
        sheet.write_row(2, 1, ["Date", "Time", "Power [W]", "Temp [°C]"])
        day, hour = (book.add_format({"num_format": f}) for f in ("dd/mm/yyyy", "hh:mm"))
        for row, (time, *values) in enumerate(zip(TIMES, POWERS, TEMPERATURES, strict=True), 3):
            sheet.write_datetime(row, 1, time.date() if separate_times else time, day)
            sheet.write_datetime(row, 2, time.time(), hour)
            sheet.write_row(row, 3, values)
    assert_is_the_table(inspected(tmp_path / "log.xlsx"))


def test_parquet_and_zip(tmp_path):
    frame = pd.DataFrame({"Power [W]": POWERS, "Temp [°C]": TEMPERATURES}, pd.DatetimeIndex(TIMES))
    frame.to_parquet(tmp_path / "a.bin")
    assert_is_the_table(inspected(tmp_path / "a.bin"))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.txt", "Sensors moved on 2024-03-01 by about 2 metres.")
        archive.write(tmp_path / "a.bin", "data/a.parquet")
    assert_is_the_table(inspected(tmp_path / "a.zip"))


@pytest.mark.parametrize(
    "word", ["", "NAN", '"NAN"', "BURNOUT", "+++++++", "-9999", "-9999.0", "n/a", "#N/A", "9.9E37"]
)
def test_signs_of_a_missing_value(word, tmp_path):
    found = read(tmp_path, table().replace("1234.25", word))
    assert (found["columns"][0]["count"], found["columns"][0]["mean"]) == (3, 277.5)
    assert len(found["notes"]) == 1
    assert found["notes"][0].startswith("1 cell without a value")
    assert "line 3" in found["notes"][0]


def test_rows_may_leave_out_their_last_empty_cells(tmp_path):
    found = read(tmp_path, table().replace(",2\n", "\n").replace(",3.5\n", "\n"))
    assert [column["count"] for column in found["columns"]] == [4, 2]


def test_a_number_cut_off_at_the_end_is_not_believed(tmp_path):
    found = read(tmp_path, table(row="{t:%F %T},{p},{c:.2f}") + "2024-03-13 01:00:00,17,1")
    assert [column["count"] for column in found["columns"]] == [5, 4]
    assert "ends in the middle of the number (line 6" in found["notes"][0]


def test_unquoted_decimal_commas_that_fit_in_two_ways_are_refused(tmp_path):
    with pytest.raises(InputError, match="semicolons"):
        read(tmp_path, "time,a,b\n2024-01-01 10:00,812,5,20\n2024-01-01 10:01,813,5,21\n")


def test_unquoted_thousands_do_not_shift_columns(tmp_path):
    with pytest.raises(InputError, match="thousands separators"):
        read(tmp_path, "time,a,b\n2024-01-01 10:00,1,812.5,20\n2024-01-01 10:01,1,813.5,21\n")


@pytest.mark.parametrize(
    ("cells", "mean", "remarks"),
    [(("1,500", "2,500"), 2, 0), (("1.500", "500"), 1000, 1), (("1.500", "0.500"), 1, 0)],
)
def test_one_mark_and_three_digits(cells, mean, remarks, tmp_path):
    found = read(tmp_path, "t;p\n2024-01-01 10:00;{}\n2024-01-01 10:01;{}\n".format(*cells))
    assert (found["columns"][0]["mean"], len(found["notes"])) == (mean, remarks)


def dated(times, pattern):
    return "time,p\n" + "".join(f"{time:{pattern}},1\n" for time in times)


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%y/%m/%d %H:%M"])
def test_date_order_is_the_one_under_which_time_runs_evenly(pattern, tmp_path):
    found = read(tmp_path, dated(moments("2011-02-03T12:00", 30, hours=1), pattern))
    assert (found["first"], found["last"]) == ("2011-02-03T12:00:00", "2011-02-04T17:00:00")


@pytest.mark.parametrize(
    "times",
    [moments("2024-02-03", 5, hours=1), [datetime.fromisoformat(f"2024-0{m}-01") for m in "123"]],
    ids=["one day", "days or months"],
)
def test_two_date_orders_are_not_guessed_between(times, tmp_path):
    content = dated(times, "%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match=r"date_order.*--date-order dmy.*--date-order mdy"):
        read(tmp_path, content)
    assert read(tmp_path, content, date_order="dmy")["last"] == times[-1].isoformat()


def test_date_order_may_show_only_far_down(tmp_path):
    found = read(tmp_path, dated(moments("2024-02-03", 86_410, seconds=1), "%d/%m/%Y %T"))
    assert found["last"] == "2024-02-04T00:00:09"


def test_a_damaged_date_does_not_flip_the_order(tmp_path):
    content = dated(moments("2024-01-02", 200, hours=1), "%m/%d/%Y %H:%M")
    found = read(tmp_path, content.replace("01/03/2024 05", "31/03/2024 05"))
    assert (found["rows"], found["last"]) == (199, "2024-01-10T07:00:00")


def test_an_impossible_date_order_is_refused(tmp_path):
    content = dated(moments("2024-01-10", 5, days=1), "%m/%d/%Y")
    with pytest.raises(InputError, match="--date-order mdy"):
        read(tmp_path, content, date_order="dmy")


def test_solar_log_with_two_strings_and_a_temperature(tmp_path):
    row = 'm[mi++]="15.05.12 {}|900;500;450;4684;407;399;41"\n'
    found = read(tmp_path, row.format("12:05:00") + "alert(1)\n" + row.format("12:00:00"))
    means = {column["name"].removeprefix("inv1."): column["mean"] for column in found["columns"]}
    assert list(means) == ["Pac", "Pdc1", "Pdc2", "Eday", "Udc1", "Udc2", "Temp"]
    assert list(means.values()) == [900, 500, 450, 4684, 407, 399, 41]
    assert "line 2;" in found["notes"][0]


def test_graphtec_without_ms_and_with_decimal_commas(tmp_path):
    header = "Vendor,GRAPHTEC Corporation\nCH1,Power,DC\nData\nNumber,Date&Time,CH1,CH2,Alarm1\n"
    rows = table("NO.,Time,W,°C,A1234", "1,{t:%Y/%m/%d %T},{p:=+8},{c:=+5},LLLL").replace(
        ".2", ",2"
    )
    found = read(tmp_path, header + rows.replace(".5", ",5"))
    assert_is_the_table(found, ("CH1", "CH2"))
    assert (found["format"], found["columns"][0]["label"]) == ("Graphtec CSV", "Power")


def test_gbd_fault_codes_and_a_cut_record(tmp_path):
    header = (
        "$Common\nHeaderSiz = 2048\n$$Data\nOrder = CH1, CH2, Pulse1, Logic\nSample = 1s\n"
        "Counts = 3\n$$Time\nTrigger = 2024-03-12 10:00:00\n"
        "$Amp\nCH1 = M, DC, 50V, Off, TC_K\nCH2 = M, TEMP, 2V, Off, PT100\n$EndHeader\n"
    )
    records = bytes.fromhex("3A98 FFCC 00000000 0000  FFFF 7FFD 00000000 0000  3A")
    found = read(tmp_path, header.encode().ljust(2048) + records)
    assert (found["rows"], found["last"]) == (2, "2024-03-12T10:00:01")
    assert [(c["unit"], c["min"], c["max"]) for c in found["columns"]] == [
        ("V", -0.0025, 37.5),
        ("degC", -5.2, -5.2),
    ]
    assert len(found["notes"]) == 3
