"""Results as JSON, and back. Both directions follow the types in `survivpy.results`."""

import json
import math
from collections.abc import Callable
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, NoReturn, Union, get_args, get_origin, get_type_hints

from survivpy.diagnostics import JobError, Place, Source
from survivpy.results import Covariance, DataTable, Named, Results, SimulatedEstimate, StudySummary

FORMAT = 1
LARGEST_MB = 1000  # results are far larger than the job that they come from
_MANY = 10_000  # values, from which orjson saves more time than its import takes
_BATCH = 5_000  # rows whose pieces are held at once
_NUMBERS = {float, int, NoneType}
_NOT_SAVED = {"replicates"}

# NumPy's integers and booleans are the only values that the encoders do not know.
_in_line = json.JSONEncoder(allow_nan=False, default=lambda v: v.item())
_in_lines = json.JSONEncoder(allow_nan=False, default=lambda v: v.item(), separators=("\n", ":"))


def to_json(results: Results) -> str:
    """Strict JSON in ASCII, with one record to a line."""
    return "".join(json_pieces(results))


def json_pieces(results: Results) -> list[str]:
    """The same text in parts, which can be written without two more copies of the whole."""
    pieces: list[str] = []
    _add_object({"format": FORMAT, "version": results.version, **_members(results)}, "\n", pieces)
    pieces.append("\n")
    return pieces


@cache
def _saved(kind: Any) -> tuple[str, ...]:
    names = [f.name for f in fields(kind)] if is_dataclass(kind) else kind._fields
    return tuple(name for name in names if name not in _NOT_SAVED)


def _members(record: Any) -> dict[str, Any]:
    return {name: getattr(record, name) for name in _saved(record.__class__)}


def _holds_records(value: Any) -> bool:
    first = value[0] if isinstance(value, (tuple, list)) and value else value
    return _is_record(first.__class__)


@cache
def _is_record(kind: Any) -> bool:
    return is_dataclass(kind) or hasattr(kind, "_fields")


def _add_object(members: dict[str, Any], line: str, pieces: list[str]) -> None:
    for i, (name, value) in enumerate(members.items()):
        pieces.append(f'{"," if i else "{"}{line}  "{name}": ')
        _add_value(value, line + "  ", pieces)
    pieces.append(line + "}")


def _add_value(value: Any, line: str, pieces: list[str]) -> None:
    if type(value) is Covariance and len(value.names) ** 2 > _MANY:
        pieces.append(f'{{"names": {_flat(value.names)}, "matrix": [')
        pieces += ("," * bool(k) + _quickly(row) for k, row in enumerate(value.matrix))
        pieces.append("]}")
    elif not _holds_records(value):
        pieces.append(_flat(value))
    elif is_dataclass(value):
        members = _members(value)
        if any(map(_holds_records, members.values())):
            _add_object(members, line, pieces)
        else:
            pieces.append(_flat(members))
    elif is_dataclass(value[0]):
        for i, item in enumerate(value):
            pieces.append(f"{',' if i else '['}{line}  ")
            _add_value(item, line + "  ", pieces)
        pieces.append(line + "]")
    else:
        _add_rows(value, line, pieces)


def _add_rows(rows: Any, line: str, pieces: list[str]) -> None:
    """Cells come by the thousand, and a column at a time is the quickest way to encode them."""
    first, *others = rows[0]._fields
    opening = f'{line}  {{"{first}": '
    keys = ["}," + opening, *(f', "{name}": ' for name in others)]
    step = 2 * len(keys)
    many = len(rows) * len(keys) > _MANY
    for top in range(0, len(rows), _BATCH):
        batch = rows[top : top + _BATCH]
        added = [piece for key in keys for piece in (key, "")] * len(batch)
        for j, column in enumerate(zip(*batch, strict=True)):
            if many and _NUMBERS.issuperset(map(type, column)):
                added[2 * j + 1 :: step] = _quickly(column)[1:-1].split(",")
            else:
                added[2 * j + 1 :: step] = _flat(column, _in_lines)[1:-1].split("\n")
        if not top:
            added[0] = "[" + opening
        pieces.append("".join(added))
    pieces.append(f"}}{line}]")


def _quickly(numbers: Any) -> str:
    """Like the standard encoder, orjson writes digits that read back exactly."""
    import orjson

    return orjson.dumps(numbers, default=lambda v: v.item()).decode("ascii")


def _flat(value: Any, encoder: json.JSONEncoder = _in_line) -> str:
    try:
        return encoder.encode(value)
    except ValueError:
        return encoder.encode(_finite(value))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {k: _finite(v) for k, v in value.items()}
    if isinstance(value, tuple | list):
        return [_finite(v) for v in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class _Damage(Exception):
    """What is wrong with a value. Each reader on the way out adds its step to the path."""

    def __init__(self, problem: str) -> None:
        self.problem = problem
        self.path: list[str] = []


def from_json(source: Source) -> Results:
    """Read what `to_json` wrote. Fields that this version does not know are passed over."""
    try:
        data = json.loads(source.text)
    except json.JSONDecodeError as error:
        raise JobError(
            "this is not a whole JSON file. Results are saved by survivpy run JOB --json FILE.",
            Place(source, error.pos),
        ) from None
    except (RecursionError, ValueError):
        data = None
    if not isinstance(data, dict) or type(data.get("format")) is not int or data["format"] < 1:
        raise JobError(f"{source.name} does not hold results saved by survivpy.")
    if data["format"] > FORMAT:
        raise JobError(
            f"{source.name} holds results in format {data['format']}, and this survivpy reads format "
            f"{FORMAT}. Install a later survivpy to read it."
        )
    if not {"version", "fits", "warnings"} <= data.keys():
        raise JobError(f"{source.name} does not hold results saved by survivpy.")
    try:
        results: Results = _reader(Results)(data)
    except _Damage as damage:
        where = "/".join(reversed(damage.path))
        raise JobError(f"{source.name} is damaged: {where} {damage.problem}.") from None
    return results


Reader = Callable[[Any], Any]
_WORDS = {str: "text", int: "a whole number", bool: "true or false", list: "a list", dict: "an object"}
# Lengths that must agree, which the types alone do not say.
_CONSISTENT: dict[Any, Callable[[Any], bool]] = {
    Covariance: lambda c: all(len(row) == len(c.names) for row in (c.matrix, *c.matrix)),
    DataTable: lambda t: all(len(row) == len(t.columns) for row in t.rows),
    SimulatedEstimate: lambda e: not e.counts or len(e.edges) == len(e.counts) + 1,
    StudySummary: lambda s: not s.groups or len(s.groups) == len(s.animals_by_group),
}


def _refuse(problem: str) -> NoReturn:
    raise _Damage(problem)


def _exactly(kind: type, value: Any) -> Any:
    return value if type(value) is kind else _refuse(f"should be {_WORDS[kind]}")


def _number(value: Any) -> float:
    if value is None:  # what was not finite was saved as null
        return math.nan
    if type(value) is float or (type(value) is int and abs(value) < 1e308):
        return float(value)
    _refuse("should be a number")


def _at(step: str | int, read: Reader, value: Any) -> Any:
    try:
        return read(value)
    except _Damage as damage:
        damage.path.append(str(step))
        raise


@cache
def _reader(kind: Any) -> Reader:
    origin, parts = get_origin(kind), get_args(kind)
    if kind is float:
        return _number
    if kind in _WORDS:
        return lambda v: _exactly(kind, v)
    if origin is Literal:
        return lambda v: v if v in parts else _refuse(f"should be one of {', '.join(parts)}")
    if origin in (Union, UnionType):
        by_type = {part: _reader(part) for part in parts if part is not NoneType}
        usual = [*by_type.values()][-1]
        return lambda v: None if v is None and NoneType in parts else by_type.get(type(v), usual)(v)
    if origin is dict:
        read = _reader(parts[1])
        return lambda v: {k: _at(k, read, item) for k, item in _exactly(dict, v).items()}
    if origin in (tuple, Named):
        return _sequence_reader(origin, parts)
    return _record_reader(kind)


def _sequence_reader(container: Any, parts: tuple[Any, ...]) -> Reader:
    read = _reader(parts[0])
    length = len(parts) if container is tuple and parts[-1] is not ... else None

    def sequence(value: Any) -> Any:
        items = container(_at(i, read, item) for i, item in enumerate(_exactly(list, value)))
        return items if length in (None, len(items)) else _refuse(f"should hold {length} values")

    return sequence


def _record_reader(kind: Any) -> Reader:
    hints = get_type_hints(kind)
    readers = {name: _reader(hints[name]) for name in _saved(kind)}
    if is_dataclass(kind):
        needed = [f.name for f in fields(kind) if f.default is MISSING and f.default_factory is MISSING]
    else:
        needed = [name for name in kind._fields if name not in kind._field_defaults]
    build: Callable[..., Any] = kind
    consistent = _CONSISTENT.get(kind, lambda _: True)

    def record(value: Any) -> Any:
        given = _exactly(dict, value)
        for name in needed:
            if name not in given:
                _refuse(f"lacks {name}")
        made = build(**{k: _at(k, read, given[k]) for k, read in readers.items() if k in given})
        return made if consistent(made) else _refuse("has lists of the wrong length")

    return record
