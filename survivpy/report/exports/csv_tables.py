"""Tidy tables as CSV files that R and Excel both open correctly."""

import csv
import math
import re
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

from survivpy.diagnostics import JobError
from survivpy.report.formats import printable
from survivpy.report.tidy import TABLES
from survivpy.report.whole_files import whole_file
from survivpy.results import Results

_ENCODING = "utf-8-sig"  # without the mark, Excel assumes a legacy code page
# Where the decimal mark is a comma, Excel starts a new cell at a semicolon, even inside quotes.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[=+\-@＝＋－＠])')


def table_paths(folder: Path) -> list[Path]:
    """Every file that `write_csv` might write."""
    return [folder / f"{name}.csv" for name in TABLES]


def write_csv(results: Results, folder: Path) -> None:
    """Write each table that has rows."""
    for path, build in zip(table_paths(folder), TABLES.values(), strict=True):
        columns, rows = build(results)
        rows = iter(rows)
        first = next(rows, None)
        if first is None:
            _remove_stale(path, ",".join(columns))
            continue
        with whole_file(path, _ENCODING, newline="") as file:
            csv.writer(file).writerows(map(_field, row) for row in chain([columns, first], rows))


def _remove_stale(path: Path, header: str) -> None:
    """An earlier run's table would pass for one of this run. A file that we did not write is left alone."""
    start = header.encode(_ENCODING)
    try:
        if path.is_file():
            with path.open("rb") as file:
                ours = file.read(len(start)) == start
            if ours:
                path.unlink()
    except OSError as error:
        raise JobError(f"cannot remove {path}, left by an earlier run: {error.strerror}.") from None


def _field(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    return value


@lru_cache(maxsize=4096)
def _text(text: str) -> str:
    return _FORMULA.sub(r"\1'", printable(text))
