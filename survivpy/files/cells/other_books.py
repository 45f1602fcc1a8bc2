"""The .xls, .xlsb and .ods workbooks, by calamine."""

import io
import re
import zipfile
from typing import Any

from survivpy.diagnostics import JobError, Place
from survivpy.files.cells.sheets import Sheet
from survivpy.files.cells.values import UNCALCULATED
from survivpy.limits import Limits

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"


class Book:
    """`sheets` are the visible ones."""

    def __init__(self, data: bytes, name: str, limits: Limits, place: Place | None) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._data, self._book = data, CalamineWorkbook.from_filelike(io.BytesIO(data))
        listed = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.hidden = [sheet.name for sheet in listed if sheet.visible != SheetVisibleEnum.Visible]
        self.sheets: dict[str, list[list[Any]]] = {}
        cells = 0
        for title in (sheet.name for sheet in listed if sheet.name not in self.hidden):
            sheet = self._book.get_sheet_by_name(title)
            bottom, right = sheet.end or (0, 0)
            cells += (bottom + 1) * (right + 1)
            if cells > limits.elements:
                raise JobError(f"{name} has more cells than {limits.refusal('elements')}", place)
            self.sheets[title] = sheet.to_python(skip_empty_area=False)

    def finish(self, title: str) -> Sheet:
        rows = self.sheets[title]
        if self._data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
                if "content.xml" in archive.namelist():
                    return _open_document(archive.read("content.xml"), title, rows)
        ranges = self._book.get_sheet_by_name(title).merged_cell_ranges or []
        note = "In this kind of workbook, any hidden rows are read too, and a cell with an error is empty."
        return Sheet(rows, [(top, bottom, left) for (top, left), (bottom, _) in ranges], (), (note,))


def _open_document(xml: bytes, title: str, rows: list[list[Any]]) -> Sheet:
    """Calamine does not tell of an .ods sheet's merged cells, hidden rows, errors or padded numbers."""
    from xml.etree import ElementTree

    table = next(
        t for t in ElementTree.fromstring(xml).iter(f"{_TABLE}table") if t.get(f"{_TABLE}name") == title
    )
    merged, hidden, top = [], list[int](), 0
    for row in table.iter(f"{_TABLE}table-row"):
        lines = range(top, min(top + int(row.get(f"{_TABLE}number-rows-repeated", 1)), len(rows)))
        if not lines:
            break
        if row.get(f"{_TABLE}visibility", "visible") != "visible":
            hidden += (line + 1 for line in lines)
        left = 0
        for cell in row:
            right = min(left + int(cell.get(f"{_TABLE}number-columns-repeated", 1)), len(rows[top]))
            if (span := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                merged += [(top, top + span - 1, column) for column in range(left, right)]
            shown = "".join(cell.itertext()).strip()
            if cell.get(f"{_TABLE}formula") and not len(cell) and not cell.get(f"{_OFFICE}value-type"):
                shown = UNCALCULATED
            if re.fullmatch(r"0[0-9]+|#\S+[!?A]|Err:[0-9]+", shown):
                for line in lines:
                    rows[line][left:right] = [shown] * (right - left)
            left = right
        top = lines.stop
    return Sheet(rows, merged, tuple(hidden), ())
