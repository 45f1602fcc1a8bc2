"""One sheet of a workbook, as rows of text."""

import io
import warnings
import zipfile

from survivpy.diagnostics import JobError, Place, counted, listed
from survivpy.files.cells.grid import Grid, cell_place
from survivpy.files.cells.values import cell_text
from survivpy.limits import Limits


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"PK\x03\x04"):
        return b"xl/" in data or b"opendocument.spreadsheet" in data[:200] or b"content.xml" in data
    return data.startswith(b"\xd0\xcf\x11\xe0") and "ook\0".encode("utf-16-le") in data


def sheet_grid(data: bytes, name: str, limits: Limits, place: Place | None, wanted: str | None) -> Grid:
    """The sheet of that name, or else the only one that holds data."""
    from survivpy.files.cells import other_books, sheets, xlsx

    try:
        parts = []
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                parts = archive.namelist()
                if sum(item.file_size for item in archive.infolist()) > limits.file_mb * 2**20:
                    raise JobError(f"once unpacked, {name} is larger than {limits.refusal('file_mb')}", place)
        modern = parts and not {"xl/workbook.bin", "content.xml"} & set(parts)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = (xlsx.Book if modern else other_books.Book)(data, name, limits, place)
            title = sheets.choose(book.sheets, name, place, wanted)
            sheet = book.finish(title)
    except (JobError, KeyboardInterrupt, SystemExit, ImportError):
        raise
    except BaseException:  # whatever the zip and XML readers raise; a panic in calamine is no Exception
        raise JobError(
            f"{name} is damaged, is protected by a password, or is not a workbook", place
        ) from None
    # A spreadsheet keeps every number as a float, however it is written in the file.
    rows = [
        [cell_text(float(v) if type(v) is int and abs(v) < 1e300 else v) for v in row] or [""] * 2
        for row in sheet.rows
    ]
    notes = list(sheet.notes)
    if others := [other for other in (*book.sheets, *book.hidden) if other != title]:
        notes.insert(0, f"The sheet {title} is read, and not {listed(others)}.")
    if filled := _fill_merged(rows, sheet.merged):
        notes.append(f"A merged cell counts in each of its rows; this filled {counted(filled, 'cell')}.")

    def locate(line: int, column: int) -> Place:
        return cell_place(name, line, rows[line - 1], column)

    return Grid(name, enumerate(rows, 1), locate, aligned=True, notes=tuple(notes), hidden=sheet.hidden)


def _fill_merged(rows: list[list[str]], merged: list[tuple[int, int, int]]) -> int:
    """Copies a merged cell down, but not across, where it is a title, nor into rows that are empty."""
    filled = 0
    for top, bottom, column in merged:
        if 0 <= top < len(rows) and column < len(rows[top]) and rows[top][column]:
            for row in filter(any, rows[top + 1 : bottom + 1]):
                row += [""] * (column + 1 - len(row))
                row[column] = rows[top][column]
                filled += 1
    return filled
