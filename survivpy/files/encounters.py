"""Knows a study's data file by its content, and hands it to the right reader."""

from pathlib import Path

from survivpy.diagnostics import JobError
from survivpy.files import tables
from survivpy.files.cells import workbook
from survivpy.files.cells.delimited import text_grid
from survivpy.files.histories import Histories, Reading
from survivpy.files.inp import read_inp
from survivpy.files.layouts.by_animal import read_by_animal
from survivpy.files.layouts.by_capture import read_by_capture
from survivpy.files.records import is_mark_file
from survivpy.files.text import decode, read_bytes
from survivpy.limits import Limits


def read_encounters(reading: Reading, folder: Path, limits: Limits, frame: object = None) -> Histories:
    """The histories in a pandas frame, or else in the file that the option FILE names."""
    if frame is not None:
        reading.refuse(("FILE", "SHEET"), "the data are given as a frame")
        return _from_table(tables.from_frame(frame, reading.place), reading, limits)
    name = reading.one("FILE")
    if not name:
        raise JobError("a study needs its data, as in FILE='dipper.inp'", reading.place)
    path, place = folder / name, reading.options["FILE"].place or reading.place
    data = read_bytes(path, limits, place)
    if workbook.is_workbook(data):
        grid = workbook.sheet_grid(data, str(path), limits, place, reading.one("SHEET"))
    else:
        source = decode(data, str(path), place)
        if is_mark_file(source):
            return read_inp(source, reading)
        reading.refuse(("SHEET",), f"{path} is not an Excel workbook")
        grid = text_grid(source)
    return _from_table(tables.from_grid(grid, limits, place), reading, limits)


def _from_table(table: tables.Table, reading: Reading, limits: Limits) -> Histories:
    reading.refuse(
        ("GROUPS",),
        f"{table.name} reads as a table, which BY=column groups. In a MARK file, each line ends with a ;",
    )
    if "ID" in reading.options or "TIME" in reading.options:
        return read_by_capture(table, reading, limits)
    return read_by_animal(table, reading)
