"""Tables whose cells have types: Excel worksheets and pandas frames."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from survivpy.diagnostics import JobError, Place, listed
from survivpy.files.cells.grid import Grid, cell_place
from survivpy.files.cells.numerals import readings
from survivpy.files.text import plain
from survivpy.limits import Limits

Sheet = list[list[Any]]

_FORMULA = object()  # stands for a cell whose value needs a second reading


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/" in data


def cell_text(value: object) -> str:
    """A typed cell as a CSV file would hold it."""
    if isinstance(value, str):
        return value if value.isascii() else plain(value)
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        # Past 15 digits a history has lost its end, and the exponent shows it.
        if abs(value) >= 1e15:
            return f"{value:.16E}"
        return str(int(value)) if value.is_integer() else repr(float(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def sheet_grid(data: bytes, name: str, limits: Limits, place: Place | None, wanted: str | None) -> Grid:
    """The sheet of that name, or else the only one that holds data."""
    sheets = _sheets(data, name, limits, place, computed=False)
    title = _choose(sheets, name, place, wanted)
    sheet = sheets[title]
    formulas = [(i, j) for i, row in enumerate(sheet) for j, v in enumerate(row) if v is _FORMULA]
    if formulas:
        sheet = _sheets(data, name, limits, place, computed=True)[title]
        if all(j >= len(sheet[i]) or sheet[i][j] is None for i, j in formulas):
            message = (
                f"{name} holds formulas but not their values; open it in a spreadsheet and save it again"
            )
            raise JobError(message, place)
    # Excel keeps every number as a float, however it is written in the file.
    rows = [
        [cell_text(float(v) if type(v) is int and abs(v) < 1e300 else v) for v in row] or [""] * 2
        for row in sheet
    ]
    return Grid(name, enumerate(rows, 1), lambda line, column: cell_place(name, line, rows[line - 1], column))


def _sheets(data: bytes, name: str, limits: Limits, place: Place | None, computed: bool) -> dict[str, Sheet]:
    import openpyxl

    sheets: dict[str, Sheet] = {}
    cells = 0
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(item.file_size for item in archive.infolist()) > limits.file_mb * 2**20:
                raise JobError(f"once unpacked, {name} is larger than {limits.refusal('file_mb')}", place)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
            for sheet in book.worksheets:
                if sheet.sheet_state != "visible":
                    continue
                sheet.reset_dimensions()  # some programs record a wrong size, which would cut rows off
                rows = sheets[sheet.title] = []
                for row in sheet.iter_rows():
                    cells += len(row) + 1
                    if cells > limits.elements:
                        raise JobError(f"{name} has more cells than {limits.refusal('elements')}", place)
                    rows.append([_FORMULA if cell.data_type == "f" else cell.value for cell in row])
    except JobError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise JobError(f"{name} is a damaged Excel workbook, or not of the .xlsx kind", place) from None
    return sheets


def _choose(sheets: dict[str, Sheet], name: str, place: Place | None, wanted: str | None) -> str:
    if wanted is not None:
        for title in sheets:
            if title.strip().casefold() == wanted.strip().casefold():
                return title
        raise JobError(f"{name} has no sheet named {wanted}; it has {listed(sheets)}", place)
    used = [title for title, rows in sheets.items() if any(v is not None for row in rows for v in row)]
    # A sheet of notes has no figure below its first row.
    titles = [title for title in used if any(_is_figure(v) for row in sheets[title][1:] for v in row)] or used
    if not titles:
        raise JobError(f"{name} is empty", place)
    if len(titles) > 1:
        raise JobError(
            f"{name} has data on the sheets {listed(titles)}; "
            "save the one you mean in a file of its own, or in PROC STUDY name it with SHEET=",
            place,
        )
    return titles[0]


def _is_figure(value: object) -> bool:
    return bool(readings(value.strip())) if isinstance(value, str) else value is not None


def frame_columns(frame: Any, place: Place | None) -> list[list[str]]:
    """Each column of a pandas frame as texts, heading first. A named index counts as columns."""
    if not all(hasattr(frame, attribute) for attribute in ("columns", "index", "iloc", "isna")):
        raise JobError(f"the data must be a file name or a pandas frame, not a {type(frame).__name__}", place)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    for number, heading in enumerate(frame.columns):
        column = frame.iloc[:, number]
        try:
            codes, values = column.factorize()
        except TypeError:  # lists and the like, in a column that may not even be used
            codes, values = column.astype(str).factorize()
        texts = [*map(cell_text, values.tolist()), ""]  # a missing value has the code -1
        columns.append([cell_text(heading), *map(texts.__getitem__, codes.tolist())])
    return columns
