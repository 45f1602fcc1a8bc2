import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import survivpy
from survivpy.diagnostics import JobError

ROWS = [["sex", "ch", "note"], ["m", 101, "a"], [None, 11, "b"], ["f", 110, "c"]]


def summary(data):
    return [(data.groups[g], bytes(codes).decode()) for g, codes in zip(data.group, data.codes, strict=True)]


def book_of(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def xlsx():
    book = book_of(ROWS)
    sheet = book.active
    sheet.merge_cells("A2:A3")
    sheet["B3"].number_format = "000"
    sheet["C2"], sheet["C3"], sheet["E4"] = "=1+1", "#REF!", "check this"
    sheet.row_dimensions[4].hidden = True
    return book


def xls():
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("birds")
    for i, row in enumerate(ROWS):
        for j, value in enumerate(row):
            if value == "m":
                sheet.write_merge(1, 2, 0, 0, value)
            elif value:
                sheet.write(i, j, "011" if value == 11 else value)
    return book


def ods():
    from odf import opendocument, table, text

    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="birds")
    for row in ROWS:
        line = table.TableRow(visibility="collapse" if row[0] == "f" else "visible")
        for value in row:
            typed = (
                {"valuetype": "float", "value": value} if isinstance(value, int) else {"valuetype": "string"}
            )
            cell = table.TableCell(numberrowsspanned=1 + (value == "m"), **typed)
            cell.addElement(text.P(text=f"{value:03}" if isinstance(value, int) else value))
            line.addElement(cell if value else table.CoveredTableCell())
        sheet.addElement(line)
    book.spreadsheet.addElement(sheet)
    return book


@pytest.mark.parametrize("make", [xlsx, xls, ods])
def test_a_workbook_is_read_as_it_is_shown(read, make):
    stream = io.BytesIO()
    make().save(stream)
    data, reading = read(stream.getvalue(), "BY=sex")
    assert summary(data) == [("m", "101"), ("m", "011"), ("f", "110")]
    assert [notice.code for notice in reading.notices] == ["hidden-rows"] * (make is not xls)
    assert "hidden rows" in " ".join(reading.notes).lower()
    with pytest.raises(JobError, match=r"damaged|Office"):
        read(stream.getvalue()[:700])


@pytest.mark.parametrize(("stored", "line"), [((0, 0), 2), ((5, 0), 3), ((5, 4), None)])
def test_formulas_that_xlsxwriter_left_at_zero(read, stored, line):
    import xlsxwriter

    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["ch", "11", "10"])
        sheet.write(0, 1, "freq")
        for row, value in enumerate(stored, 1):
            sheet.write_formula(row, 1, f"={6 - row}", None, value)
    if line is None:
        assert read(stream.getvalue())[0].counts.tolist() == [5, 4]
    else:
        with pytest.raises(JobError, match=rf"data:{line}:.*formula"):
            read(stream.getvalue())


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([["y1", "y2"], [1, None], [1, "=A3"]], "data:3:.*formula"),
        ([["tag", 2001, 2002, "=C1+1"], ["a", 1, 0, 1]], "data:1:.*formula"),
        ([["y1", "y2"], [1, None], [1, "#N/A"]], "data:3:.*#N/A"),
    ],
)
def test_a_cell_without_its_value_is_not_a_miss(read, rows, words):
    with pytest.raises(JobError, match=words):
        read(book_of(rows))


@pytest.mark.parametrize("library", ["pandas", "polars", "lazy", "pyarrow", "arrow in pandas", "numpy"])
def test_every_kind_of_frame(library):
    import polars
    import pyarrow

    columns = {"y1": [1, 1, 0], "y2": [1, 0, 1], "photos": [[1], [2, 3], None]}
    frame = {
        "pandas": lambda: pd.DataFrame(columns | {"photos": [np.ones(2), {}, [1]]}),
        "polars": lambda: polars.DataFrame(columns),
        "lazy": lambda: polars.LazyFrame(columns),
        "pyarrow": lambda: pyarrow.table(columns),
        "arrow in pandas": lambda: pyarrow.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
        "numpy": lambda: np.array([columns["y1"], columns["y2"]]).T,
    }[library]()
    fit = survivpy.study("CJS", frame).fit("P = 1")
    assert fit.parameters[0].estimate == pytest.approx(1 / 2)


def test_the_margins_of_a_crosstab_are_refused(read):
    frame = pd.crosstab(pd.Series(list("aab"), name="tag"), pd.Series([1, 2, 2], name="t"), margins=True)
    for table in (frame, frame.rename_axis(None), frame.clip(upper=1).drop(columns="All")):
        with pytest.raises(JobError, match="totals"):
            read(table)
