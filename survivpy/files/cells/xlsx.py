"""Excel's .xlsx workbooks, by openpyxl, which alone shows formulas and number formats."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from typing import Any

from survivpy.diagnostics import JobError, Place
from survivpy.files.cells.sheets import Sheet
from survivpy.files.cells.values import UNCALCULATED
from survivpy.limits import Limits

_HIDDEN = rb"<(?:\w+:)?%s\b(?=[^<>]*\shidden=[\"'](?:1|true))([^<>]*)>"
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^<>]*?ref=[\"']([A-Z]+)([0-9]+):[A-Z]+([0-9]+)")
_PADDED = re.compile(r"0{2,40}")


class Book:
    """`sheets` are the visible ones, with UNCALCULATED for each formula until `finish` fetches its value."""

    def __init__(self, data: bytes, name: str, limits: Limits, place: Place | None) -> None:
        self._data, self._book = data, _load(data, computed=False)
        self.sheets: dict[str, list[list[Any]]] = {}
        self.hidden = [sheet.title for sheet in self._book.worksheets if sheet.sheet_state != "visible"]
        cells = 0
        for sheet in self._book.worksheets:
            if sheet.title in self.hidden:
                continue
            sheet.reset_dimensions()  # some programs record a wrong size, which would cut rows off
            rows = self.sheets[sheet.title] = []
            for row in sheet.iter_rows():
                cells += len(row) + 1
                if cells > limits.elements:
                    raise JobError(f"{name} has more cells than {limits.refusal('elements')}", place)
                rows.append([UNCALCULATED if cell.data_type == "f" else _value(cell) for cell in row])

    def finish(self, title: str) -> Sheet:
        from openpyxl.utils import column_index_from_string

        rows = self.sheets[title]
        # openpyxl's quick mode, the only one that bounds memory, passes over merged and hidden cells.
        with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            xml = archive.read(self._book[title]._worksheet_path)
            settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        if any(UNCALCULATED in row for row in rows):
            self._fetch_values(title, bool(re.search(rb"fullCalcOnLoad=[\"'](1|true)", settings)))
        merged = [
            (int(top) - 1, int(bottom) - 1, column_index_from_string(column.decode()) - 1)
            for column, top, bottom in _MERGED.findall(xml)
        ]
        hidden = [
            int(n) for tag in re.findall(_HIDDEN % b"row", xml) for n in re.findall(rb"\sr=.(\d+)", tag)
        ]
        notes = ("The sheet has hidden columns, which are read like the others.",)
        return Sheet(rows, merged, tuple(hidden), notes if re.search(_HIDDEN % b"col", xml) else ())

    def _fetch_values(self, title: str, stale: bool) -> None:
        """A program that cannot calculate asks Excel to do so on opening, and stores nothing or a 0."""
        rows, sheet = self.sheets[title], _load(self._data, computed=True)[title]
        sheet.reset_dimensions()
        found: dict[int, dict[int, Any]] = defaultdict(dict)
        for i, (row, cells) in enumerate(zip(rows, sheet.iter_rows(), strict=True)):
            for j, cell in enumerate(cells):
                if row[j] == UNCALCULATED and (cell.value is not None or cell.data_type == "str"):
                    found[j][i] = "" if cell.value is None else cell.value
                    row[j] = _value(cell)
        for j, values in found.items() if stale else ():
            # Beside a 1, or beside text, the 0 or the empty text was stored on purpose.
            kinds = set(values.values())
            doubtful = kinds if kinds <= {0, ""} else set() if kinds <= {0, 1, ""} else {0}
            for i, value in values.items():
                if value in doubtful:
                    rows[i][j] = UNCALCULATED


def _load(data: bytes, computed: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)


def _value(cell: Any) -> Any:
    """A cell's value, with the leading zeros that its format shows."""
    value = cell.value
    whole = type(value) in (int, float) and 0 <= value < 1e15 and value == int(value)
    if whole and _PADDED.fullmatch(cell.number_format):
        return str(int(value)).zfill(len(cell.number_format))
    return value
