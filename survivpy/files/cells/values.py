"""Typed cells as text, and the texts that a spreadsheet leaves where it has no value."""

import datetime
import math
import re

from survivpy.files.text import plain

# Stands in a cell whose formula was never worked out. It is an error only if the column is used.
UNCALCULATED = "#FORMULA!"

_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/ ]*[!?]|#{3,}|Err:[0-9]{3}|#(NV|N/D|N/B|Н/Д)")


def cell_text(value: object) -> str:
    """A typed cell as a CSV file would hold it."""
    if isinstance(value, str):
        return value if value.isascii() else plain(value)
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        # Past 15 digits a history has lost its end, and the exponent shows it.
        if abs(value) >= 1e15:
            return f"{value:.16E}"
        return str(int(value)) if value.is_integer() else repr(float(value))
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def fault_of(text: str) -> str | None:
    """What is wrong with a cell that holds a spreadsheet's error in place of a value."""
    if text == UNCALCULATED:
        return (
            "this cell holds a formula that was never calculated; open the workbook in a spreadsheet, "
            "recalculate its formulas, and save it again"
        )
    return (
        f"this cell holds the spreadsheet's error {text}; mend it there" if _ERROR.fullmatch(text) else None
    )
