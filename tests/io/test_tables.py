import numpy as np
import openpyxl
import pandas as pd
import pytest

from mvgcnn import InputError
from mvgcnn.io import read_csv, read_signals, read_table
from mvgcnn.storage import write_csv

CLEAN = "time_s,Größe,b\n0.0,1.5,-2.25\n0.1,2.5,3.0\n0.2,-0.5,4.125\n0.3,1.0,5.0\n"
VALUES = [[1.5, 2.5, -0.5, 1.0], [-2.25, 3.0, 4.125, 5.0]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n").encode() + b"\x1a",
    "mac lines": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": EUROPEAN.encode(),
    "separator hint": f"sep=;\n{EUROPEAN}".encode(),
    "title": f"Mouse 3, day 2\n\n{CLEAN}".encode(),
    "padded title": f"Export;;\n;;\n{EUROPEAN};;\n".encode(),
    "units": CLEAN.replace("b\n", "b\ns,mV,mV\n").encode(),
    "some units": CLEAN.replace("b\n", "b\ns,-,-\n").encode(),
    "remarks": CLEAN.replace("\n", ",fine\n").encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "spaces": CLEAN.replace(",", " ,\u00a0").replace("time_s", " Time (S)").encode(),
    "aligned": CLEAN.replace(",", "   ").encode(),
    "numpy": f"# {CLEAN}".replace(",", " ").replace("#  ", "# ").encode(),
    "quoted": "\n".join(f'"{line}"' for line in CLEAN.replace(",", '","').split()).encode(),
    "trailing separator": CLEAN.replace("\n", ",\n").encode(),
    "margin": "".join(f",{line}\n" for line in CLEAN.split()).encode(),
    "minus sign": CLEAN.replace("-", "\u2212").encode(),
}


def saved(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, way):
    traces = read_signals(saved(tmp_path, SAVED[way]))
    assert (traces.regions, traces.rate_hz, traces.values.tolist()) == (("Größe", "b"), 10, VALUES)


@pytest.mark.parametrize("code_page", ["cp1251", "cp1250"])
def test_other_code_pages(tmp_path, monkeypatch, code_page):
    name = {"cp1251": "Зрительная кора слева", "cp1250": "Kůra"}[code_page]
    if code_page == "cp1250":  # it cannot be told from Western text
        monkeypatch.setenv("MVGCNN_CODE_PAGE", code_page)
    content = CLEAN.replace("Größe", name).encode(code_page)
    assert read_signals(saved(tmp_path, content)).regions == (name, "b")


def test_an_empty_last_column_keeps_the_names(tmp_path):
    traces = read_signals(saved(tmp_path, "a,b,c\n1.5,2,\n2.5,1,\n"))
    assert traces.regions == ("a", "b", "c") and np.isnan(traces.values[2]).all()


def test_xlsx_with_a_title_and_a_margin(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Day 2"],
        [],
        [None, "Größe", "b"],
        *([None, *row] for row in zip(*VALUES, strict=True)),
    ):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    assert read_signals(tmp_path / "table.xlsx").values.tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,75\n0,8\n1,05\n", [[0.75], [0.8], [1.05]]),
        ("rr\n812,5\n790,25\n", [[812.5], [790.25]]),
        ("1,512\n2,498\n3,505\n", [[1, 512], [2, 498], [3, 505]]),
        ("a,b\n512,498\n300,7\n", [[512, 498], [300, 7]]),
        ("1;2\n3;1.234,5\n", [[1, 2], [3, 1234.5]]),
        ("0,1,2\n0.5,0.25,1.5\n", [[0.5, 0.25, 1.5]]),
        ("1.5\n#N/A\n2.5\n", [[1.5], [np.nan], [2.5]]),
        ("a,b\n1.5,\n2.5,3\n", [[1.5, np.nan], [2.5, 3]]),
    ],
)
def test_numbers(tmp_path, text, expected):
    np.testing.assert_array_equal(read_table(saved(tmp_path, text)).numbers(), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("#REF!,12\n3,4.5\n5,6.5\n", "line 1, column 1"),
        ("x,1125\n3,4.5\n5,6.5\n", "line 1, column 1"),
        ("ä,öü\n1,2\n".encode() + b"3,\xff\n", "line 3: is UTF-8 but for a stray byte"),
        ("512,498\n300,712\n811,100\n", "decimal comma, or two columns"),
        ("a\tb\n1,234\t2\n5,678\t3\n", "decimals or thousands"),
        ("a,b\n1.5,2\n1.5,x\n3,4\n5,6\n", "line 3, column b: 'x'"),
        ("1.5,oops\n1.5,2.5\n3.5,4.5\n", "line 1, column 2"),
        ("a;b\n1,5;2\n1.5;3\n", "line 3, column a"),
        ("a,b\n1,2\n1,2,3\n4,5\n6,7\n8,9\n", "line 3: has 3 cells"),
        ("1\n1_0\n3\n4\n", "'1_0' is not a number"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_table(saved(tmp_path, text)).numbers()


@pytest.mark.parametrize("decimal", ".,")
def test_the_bulk_parsers_equal_the_cell_parser(tmp_path, decimal):
    values = np.random.default_rng(0).normal(size=(300, 3)) * 1e-5
    table = read_table(
        saved(
            tmp_path,
            pd.DataFrame(values, columns=list("abc")).to_csv(sep=";", decimal=decimal, index=False),
        )
    )
    by_cell = [[table.number(row, column) for column in range(3)] for row in table.rows()]
    assert table.numbers().tolist() == by_cell == values.tolist()


@pytest.mark.parametrize("rows_above", [1, 300])
def test_a_quote_that_is_never_closed_is_refused(tmp_path, rows_above):
    text = "1.5,2\n" * rows_above + '"' + "3" * 200_000 + "\n"
    with pytest.raises(InputError, match="cannot be read as a table"):
        read_table(saved(tmp_path, text)).numbers()


@pytest.mark.parametrize("function", ["check_limit", "trimmed", "looks_numeric"])
def test_a_bug_of_ours_is_not_blamed_on_the_file(tmp_path, monkeypatch, function):
    monkeypatch.setattr(f"mvgcnn.io.text.{function}", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        read_table(saved(tmp_path, CLEAN))


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    table = pd.DataFrame({"recording": ["=1+1", "@ü", "plain"], "value": [-1.5, 2, 3]})
    write_csv(tmp_path / "out.csv", table)
    assert (
        tmp_path / "out.csv"
    ).read_bytes() == "recording,value\n'=1+1,-1.5\n'@ü,2\nplain,3\n".encode("utf-8-sig")
    assert read_csv(tmp_path / "out.csv").recording.tolist() == table.recording.tolist()
