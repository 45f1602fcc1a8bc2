"""Knows a study's data file by its content, and hands it to the right reader."""

import codecs
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from survivpy.diagnostics import JobError, counted
from survivpy.files import nests, tables
from survivpy.files.cells import workbook
from survivpy.files.cells.delimited import text_grid
from survivpy.files.histories import Histories, Reading
from survivpy.files.inp import read_inp
from survivpy.files.layouts import times
from survivpy.files.layouts.by_animal import read_by_animal
from survivpy.files.layouts.by_capture import read_by_capture
from survivpy.files.records import is_mark_file
from survivpy.files.text import decode_as, read_bytes
from survivpy.limits import Limits

_ENCODINGS = re.compile(r"ascii|utf-(8|16|32)|cp[0-9]|iso|mac-|koi8|euc|gb|big5|shift_jis|tis|johab")


def read_encounters(reading: Reading, folder: Path, limits: Limits, frame: object = None) -> Histories:
    """The histories in a data frame, or else in the file that the option FILE names."""
    data, names = _read(reading, folder, limits, frame), reading.times()
    if not names:
        return data
    occasions = data.codes.shape[1] // (1 + reading.paired)
    if len(names) != occasions:
        message = f"TIMES lists {counted(len(names), 'occasion')}, but the data have {occasions}"
        raise reading.error("TIMES", message)
    if list(map(times.time_key, names)) != list(map(times.time_key, data.times)):
        times.note_names(names, reading)
        when = times.as_listed(names)
        steps = [b - a for a, b in pairwise(when.values)]
        if steps and max(steps) > times.EVEN * min(steps) and "INTERVALS" not in reading.options:
            message = (
                "TIMES is unevenly spaced, but here it only names the "
                "occasions. INTERVALS= sets their spacing."
            )
            reading.warn("uneven-occasions", message)
    return replace(data, times=names)


def _read(reading: Reading, folder: Path, limits: Limits, frame: object) -> Histories:
    if frame is not None:
        reading.refuse(("FILE", "SHEET", "ENCODING"), "the data are given as a frame")
        return _from_table(tables.from_frame(frame, reading.place), reading, limits)
    name = reading.one("FILE")
    if not name:
        raise JobError("a study needs its data, as in FILE='dipper.inp'", reading.place)
    path, place = folder / name, reading.options["FILE"].place or reading.place
    data = read_bytes(path, limits, place)
    if workbook.is_workbook(data):
        reading.refuse(("ENCODING",), f"{path} is a workbook")
        grid = workbook.sheet_grid(data, str(path), limits, place, reading.one("SHEET"))
    else:
        names = [
            name for key in ("BY", "ID", "TIME", "STATE", "LOST", "DEAD") for name in reading.values(key)
        ]
        source, page = decode_as(data, str(path), place, _encoding(reading), names)
        if page and "ENCODING" not in reading.options:
            reading.notes.append(
                f"The text is taken to be in the code page {page}. If names look wrong, give ENCODING=."
            )
        if is_mark_file(source):
            return (nests.read_inp if reading.kind == "NEST" else read_inp)(source, reading)
        reading.refuse(("SHEET",), f"{path} is not an Excel workbook")
        grid = text_grid(source)
    return _from_table(tables.from_grid(grid, limits, place), reading, limits)


def _encoding(reading: Reading) -> str | None:
    name = reading.one("ENCODING")
    try:
        # Python's codecs include escapes and compressors, which are not ways of storing letters.
        if name is None or _ENCODINGS.match(name := codecs.lookup(name).name):
            return name
    except (LookupError, ValueError):
        pass
    raise reading.error("ENCODING", f"{name} is not an encoding, such as cp1250, cp1251, shift_jis or gbk")


def _from_table(table: tables.Table, reading: Reading, limits: Limits) -> Histories:
    if reading.kind == "NEST":
        return nests.read_table(table, reading)
    if reading.kind == "OCCUPANCY":
        reading.refuse(
            ("ID", "TIME", "LOST"), "occupancy needs a row for each site and a column for each visit"
        )
    if "ID" in reading.options or "TIME" in reading.options:
        return read_by_capture(table, reading, limits)
    return read_by_animal(table, reading)
