"""The columns of a pandas, polars or pyarrow table, or of a NumPy matrix, as texts."""

from typing import Any

import numpy as np

from survivpy.diagnostics import JobError, Place
from survivpy.files.cells.values import cell_text


def frame_columns(frame: Any, place: Place | None) -> list[list[str]]:
    """Each column, heading first."""
    if isinstance(frame, np.ndarray) and frame.ndim == 2:
        return [[str(n), *map(cell_text, column)] for n, column in enumerate(frame.T.tolist(), 1)]
    if all(hasattr(type(frame), attribute) for attribute in ("columns", "index", "iloc", "isna")):
        return _from_pandas(frame)
    import narwhals

    table = narwhals.from_native(frame, pass_through=True)
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if not isinstance(table, narwhals.DataFrame):
        raise JobError(
            f"data must be a file name or a pandas frame, or the like, not {type(frame).__name__}",
            place,
        )
    return [[name, *map(cell_text, table.get_column(name).to_list())] for name in table.columns]


def _from_pandas(frame: Any) -> list[list[str]]:
    """An index counts as columns if it has a name or holds words, which may show a row of totals."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    for number, heading in enumerate(frame.columns):
        column = frame.iloc[:, number]
        try:
            codes, values = column.factorize()
        except (TypeError, ValueError, NotImplementedError):  # lists, in a column that may not even be used
            cells = list(map(cell_text, column.tolist()))
        else:
            texts = [*map(cell_text, values.tolist()), ""]  # a missing value has the code -1
            cells = list(map(texts.__getitem__, codes.tolist()))
        # A pivot table heads a column by a tuple, such as ("caught", 2015).
        parts = heading if isinstance(heading, tuple) else (heading,)
        columns.append([" ".join(map(cell_text, parts)), *cells])
    if len(frame) and frame.index.names == [None] and isinstance(frame.index[-1], str):
        columns.insert(0, ["", *map(cell_text, frame.index)])
    return columns
