"""Files that would cost far more than their size get an answer, or a refusal that names the cause."""

import io
import zipfile

import openpyxl
import pytest

from segstats import limits
from segstats.io import read_table, sizes

ROWS = [["t", "y"], *([t, t / 2] for t in range(1, 21))]
END = b"</sheetData>"


def read(content, **options):
    return read_table(io.BytesIO(content), **options)


def workbook(old, new, rows=ROWS, method=zipfile.ZIP_DEFLATED):
    book, plain, out = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(out, "w", method) as target:
        assert old in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return out.getvalue()


def cells(column, numbers, content=""):
    return "".join(f'<row r="{i}"><c r="{column}{i}">{content}</c></row>' for i in numbers).encode() + END


@pytest.mark.parametrize(
    ("old", "new"),
    [(END, cells("XFD", [1_048_576])), (b'"A1:B21"', b'"A1:XFD1048576"'), (b'"A1:B21"', b'"A1"')],
    ids=["empty far cell", "size overstated", "size understated"],
)
def test_only_cells_with_values_make_the_table(old, new):
    table = read(workbook(old, new))
    assert [list(table), *table.to_numpy().tolist()] == ROWS


def test_a_filled_far_cell_is_one_more_row_and_column():
    table = read(workbook(END, cells("XFD", [50_000], "<v>7</v>")))
    assert list(table) == ["t", "y", "column16384"] and table.iloc[:, 2].count() == 1 and len(table) == 21


@pytest.mark.slow
@pytest.mark.parametrize(
    ("new", "message"),
    [
        (
            cells("A", range(22, 500), "<v>7</v>")[: -len(END)] + cells("XFD", [900], "<v>7</v>"),
            "cell XFD900",
        ),
        (cells("XFD", range(22, 4000)), "number of cells, empty ones included"),
        (cells("A", [10**12]), "number of a row"),
        (b"<row>" + b"<c/>" * 20_000 + b"</row>" + END, "number of columns in row 22"),
        (b"<row/>" * 3_000_000 + END, "unpacked size"),
        (b'<row><c t="str"><v>' + b"a" * 200_000 + b"</v></c></row>" + END, "characters in a cell"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sheet_past_a_limit_is_refused(new, message):
    with pytest.raises(ValueError, match=message):
        read(workbook(END, new))


def test_a_workbook_is_judged_before_it_is_unpacked(monkeypatch):
    with pytest.raises(ValueError, match="not CSV, TSV or xlsx"):
        read(workbook(END, END, method=zipfile.ZIP_BZIP2))
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacked size in bytes"):
        read(workbook(END, END))


def test_a_line_that_never_ends_is_not_read_to_its_end():
    class Endless:
        given = 0

        def read(self, size):
            self.given += size
            assert self.given < 2 * limits.LINE_BYTES
            return b"1.5," * (size // 4)

    with pytest.raises(ValueError, match="line of the file is longer"):
        read_table(Endless())


@pytest.mark.parametrize("end", [b"\n", b"\r", b"\r\n"])
@pytest.mark.parametrize("above", range(8))
@pytest.mark.parametrize("size", [0, 100])
def test_the_limit_on_a_line_is_exact_wherever_it_starts(monkeypatch, end, above, size):
    monkeypatch.setattr(sizes, "CHUNK", 8)
    monkeypatch.setattr(limits, "LINE_BYTES", 20)
    longest = b"y" * above + end + (b"1" * 20 + end) * 2
    assert sizes.read_all(io.BytesIO(longest), size) == longest
    with pytest.raises(ValueError, match="limit of 20 bytes"):
        sizes.read_all(io.BytesIO(longest + b"1" * 21 + end), size)


WIDE = b",".join(b"c%d" % j for j in range(3000)) + b"\n" + b"1," * 2999 + b"1\n"
NARROW = b"t,y\n" + b"1,2\n" * 300


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"a," * 10**6 + b"\n1,2\n", {"sep": ","}, "columns in row 1 is 1,000,001"),
        (WIDE + b"1,2\n" * 100_000, {}, "100,001 rows of 3,000 columns"),
        (NARROW + b"1," * 50_000 + b"\n" + b"1,2\n" * 50_000, {"columns": ["y"]}, "Row 302 has 50001 cells"),
        (NARROW + b'1,"2\n' + b"1,2\n" * 400_000, {}, "row 302 .* never closed"),
        (b"t,y\n1," + b"a" * 200_000 + b"\n", {"sep": ","}, "cell in row 2 is longer"),
    ],
    ids=["columns", "short rows", "one long row", "quote", "cell"],
)
def test_text_past_a_limit_is_refused(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_many_columns_of_one_name_are_told_apart():
    table = read(b"y," * 30_000 + b"y_2\n" + b"1," * 30_000 + b"2\n", columns=["y_30001", "y_2"])
    assert table.to_dict("list") == {"y_30001": [1], "y_2": [2]}
