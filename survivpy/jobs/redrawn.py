"""Makes a study's histories from drawn events, holding nothing that cannot be sent to another process."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from survivpy.diagnostics import Place
from survivpy.files.histories import Column, Histories
from survivpy.graph.operations import Array
from survivpy.graph.rows.blocks import merge
from survivpy.model.covariates import Animals
from survivpy.studies.tools.design import Redrawn

_FEW = 2_000  # rows, which compile as fast as any fewer


def distinct(data: Histories) -> Histories | None:
    """Each history once, without covariates; or None if that would save little."""
    if len(data.counts) <= _FEW:
        return None
    firsts, which = merge([data.group, data.counts < 0, *data.codes.T], len(data.counts))
    if 2 * len(firsts) > len(data.counts):
        return None
    counts = np.bincount(which, data.counts).astype(float)
    return replace(data, codes=data.codes[firsts], counts=counts, group=data.group[firsts], columns={})


def _always(value: Any, *_: int) -> Any:
    return value


class Redrawer:
    """It keeps the columns that formulas have named so far."""

    def __init__(self, data: Histories, known: Sequence[Animals], codes: Redrawn, place: Place) -> None:
        nowhere = functools.partial(_always, place)
        self._data, self._codes = replace(data, locate=nowhere, columns={}), codes
        self._columns: list[Column] = [
            each._replace(locate=nowhere) for animals in known for each in animals.loaded()
        ]

    def __call__(self, rows: Array, events: Array, counts: Array) -> Histories:
        data = self._data
        columns = {
            c.name: functools.partial(_always, c._replace(values=c.values[rows])) for c in self._columns
        }
        codes = np.ascontiguousarray(self._codes(data.codes[rows], events), np.uint8)
        return replace(data, codes=codes, counts=counts, group=data.group[rows], columns=columns)
