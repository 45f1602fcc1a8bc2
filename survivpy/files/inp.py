"""MARK's .inp files of histories, and RELEASE files, which wrap the same records in a few statements."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache, partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from survivpy.diagnostics import JobError, Place, Source, counted, listed
from survivpy.files import summaries
from survivpy.files.columns import Columns
from survivpy.files.histories import Histories, Reading, check_counts, encode
from survivpy.files.layouts import covariates
from survivpy.files.nests import HEADING
from survivpy.files.records import NUMBER, Body, blanked, missing_semicolon, without_comments
from survivpy.files.tables import Distinct, Table, distinct

_STATEMENT = re.compile(r"(?<![^\s;])(?:PROC\s+(\w+)|GLABEL\s*\(\s*([0-9]{1,6})\s*\)\s*=)([^;]*);?", re.I)
_HISTORY_LINE = re.compile(r"^[ \t]*[01.]{3,}[ \t]+-?[0-9][-0-9. \t]*(;|\Z)", re.MULTILINE)
_CHUNK = 2**20  # characters split into words at a time, which bounds the memory used


def read_inp(source: Source, reading: Reading) -> Histories:
    reading.refuse(
        ("ID", "TIME", "STATE", "SHEET", "LOST"), f"{source.name} is a MARK or RELEASE file, not a table"
    )
    if "COVARIATES" not in reading.options:
        reading.refuse(
            ("BY",), f"{source.name} is a MARK or RELEASE file, and COVARIATES= names no column of it"
        )
    body, declared, labels = _without_statements(without_comments(source))
    body = body.closed(reading)
    if HEADING.match(body.text):
        raise reading.error("FILE", f"{source.name} holds nest records, which are for PROC STUDY NEST")
    if summaries.is_summary(body):
        return summaries.read_summary(body, reading)
    summaries.check_heading(body, reading.paired)
    length, width = _shape(body)
    for wanted, who in ((reading.history_length(), "the job"), (declared.get("OCCASIONS"), "PROC CHMATRIX")):
        if wanted not in (None, length):
            message = f"these histories have {length} characters, but OCCASIONS in {who} calls for {wanted}"
            raise JobError(message, body.record(0)[0].place)
    groups = _groups(body, width - 1, declared.get("GROUPS"), labels, reading)
    codes, counts = _read(body, length, width, len(groups))
    rows, group = np.nonzero(counts)
    if empty := int((~counts.any(axis=1)).sum()):
        reading.notes.append(f"Passed over, as every frequency is 0: {counted(empty, 'record')}.")

    def locate(row: int, character: int) -> Place:
        return body.record(int(rows[row]))[0].place.plus(character)

    names = reading.values("COVARIATES")
    table = cache(partial(_covariates, body, width, rows, reading))
    spare, by = list(range(len(names))), {}
    if "BY" in reading.options and len(rows):
        columns = Columns(table(), reading)
        found = columns.groups(
            Distinct(list(groups), group) if len(groups) > 1 else None, abs(counts[rows, group])
        )
        groups, spare, by, in_group = tuple(found.texts), columns.spare(), columns.by, found.codes
    else:
        in_group = group
    if spare:
        others = listed((names[n] for n in spare), 20)
        reading.notes.append(f"Individual covariates, used only if a formula names them: {others}.")
    return Histories(
        source.name,
        "a RELEASE file" if declared else "MARK histories",
        codes[rows],
        counts[rows, group],
        in_group,
        groups,
        locate,
        columns=covariates.offer(names, spare, table, lambda column: column),
        by=by,
    )


def _covariates(body: Body, width: int, records: NDArray[np.intp], reading: Reading) -> Table:
    """The columns that COVARIATES names, for these records."""
    names = reading.values("COVARIATES")
    start, cells = width - len(names), [list[str]() for _ in names]
    for words in _chunks(body.text):
        for number, column in enumerate(cells):
            column += words[start + number :: width + 1]
    picked = records.tolist()
    cells = [[name, *map(column.__getitem__, picked)] for name, column in zip(names, cells, strict=True)]

    def locate(line: int, column: int) -> Place:
        return body.record(int(records[max(line - 1, 0)]))[start + column].place

    return Table(body.source.name, cells, range(len(records) + 1), locate)


def _without_statements(body: Body) -> tuple[Body, dict[str, int], dict[int, str]]:
    """Takes out RELEASE's statements, and gives the options of its PROC CHMATRIX and its group labels."""
    declared: dict[str, int] = {}
    labels: dict[int, str] = {}
    upper = body.text.upper()
    if "PROC" not in upper and "GLABEL" not in upper:
        return body, declared, labels
    parts, position = [], 0
    for found in _STATEMENT.finditer(body.text):
        place, procedure = Place(body.source, found.start()), (found[1] or "").upper()
        if _HISTORY_LINE.search(found[3]) or (
            procedure != "TITLE" and re.search(r"(?i)\n\s*(PROC|GLABEL)", found[3])
        ):
            raise JobError("this statement needs a ; at its end", place)
        parts += [body.text[position : found.start()], blanked(found[0])]
        position = found.end()
        if procedure == "STOP":
            if later := _HISTORY_LINE.search(body.text, position):
                message = "this history comes after PROC STOP; move it up, or delete it"
                raise JobError(message, Place(body.source, later.start()))
            position = len(body.text)
            break
        if procedure == "CHMATRIX" and not declared:
            options = re.findall(r"(\w+)\s*=\s*([0-9]{1,6})", found[3].upper())
            declared = {"CHMATRIX": 1} | {key: int(value) for key, value in options}
        elif found[2]:
            labels[int(found[2])] = " ".join(found[3].split())
        elif procedure != "TITLE":
            message = (
                f"a RELEASE file is read only if it has one PROC CHMATRIX, without this PROC {procedure}"
            )
            raise JobError(message, place)
    return Body(body.source, "".join(parts) + body.text[position:]), declared, labels


def _shape(body: Body) -> tuple[int, int]:
    """The length of a history and the words in a record, as most of the first records have them."""
    records = [record[0].split() for record in islice(body.records(), 200)]
    length = Counter(len(words[0]) for words in records).most_common(1)[0][0]
    widths = Counter(map(len, records))
    width = max(widths, key=lambda n: (widths[n], -n))
    first = body.record(0)
    if width == 1:
        raise JobError("a history needs a frequency between it and its ;", first[0].place)
    # Where few lines have their semicolon, the usual record is itself several lines run together.
    lines = [line.split() for line in next(body.records())[0].split("\n") if line.strip()]
    if len(lines) > 1 and len(lines[0]) > 1 and [len(lines[1]), len(lines[1][0])] == [len(lines[0]), length]:
        raise missing_semicolon(first) or AssertionError
    return length, width


def _groups(
    body: Body, columns: int, declared: int | None, labels: dict[int, str], reading: Reading
) -> tuple[str, ...]:
    names, covariates = reading.values("GROUPS"), reading.values("COVARIATES")
    has = f"{body.source.name} has {counted(columns, 'column')} after each history"
    if declared and names and len(names) != declared:
        raise reading.error(
            "GROUPS", f"GROUPS gives {counted(len(names), 'name')}, but PROC CHMATRIX declares {declared}"
        )
    if columns > 1 and not (names or covariates or declared):
        raise reading.error(
            "FILE",
            f"{has}, and any but the first could be a group or a covariate. Name the frequency columns with "
            "GROUPS=, as in GROUPS=male,female, and any columns after them with COVARIATES=",
        )
    count = len(names) or declared or 1
    if count + len(covariates) != columns:
        raise reading.error(
            "GROUPS" if names else "COVARIATES",
            f"{has}, which is not {counted(count, 'group')} and {counted(len(covariates), 'covariate')}. "
            "GROUPS= names each frequency column, and COVARIATES= each column after them",
        )
    if names and labels:
        pairs = [f"{name} is {labels[n]}" for n, name in enumerate(names, 1) if labels.get(n)]
        reading.notes.append(f"By the file's own labels, {listed(pairs)}.")
    return names or tuple(labels.get(n) or str(n) for n in range(1, count + 1))


def _read(body: Body, length: int, width: int, groups: int) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    codes, counts, done = [], [], 0
    step = width + 1
    for words in _chunks(body.text):
        histories, rows = words[::step], len(words) // step
        regular = len(words) == rows * step and words[width::step].count(";") == words.count(";") == rows
        if not regular or set(map(len, histories)) != {length}:
            raise _fault(body, done, length, width)

        def locate(row: int, character: int = 0, word: int = 0, done: int = done) -> Place:
            return body.record(done + row)[word].place.plus(character)

        codes.append(encode(histories, length, locate))
        block = np.empty((rows, groups))
        for column in range(groups):
            found = distinct(words[column + 1 :: step])
            for index, text in enumerate(found.texts):
                if not NUMBER.fullmatch(text):
                    body.record(done + found.row(index))[column + 1].number("a frequency")
            block[:, column] = np.array(list(map(float, found.texts)))[found.codes]
        check_counts(np.abs(block).max(axis=1), locate)
        counts.append(block)
        done += rows
    return np.concatenate(codes), np.concatenate(counts)


def _chunks(text: str) -> Iterator[list[str]]:
    """The words of whole records, each followed by a semicolon."""
    start = 0
    while start < len(text):
        end = text.find(";", start + _CHUNK) + 1 or len(text)
        chunk = re.sub(r";\s*+;[\s;]*", ";", text[start:end]).lstrip("; \t\n")
        if words := chunk.replace(";", " ; ").split():
            yield words
        start = end


def _fault(body: Body, skip: int, length: int, width: int) -> JobError:
    """The error for the first record that is out of shape."""
    record = next(
        record
        for record in islice(body.records(), skip, None)
        if len(texts := record[0].split()) != width or len(texts[0]) != length
    )
    words = body.words(record)
    history = words[0]
    if not re.search("[0-9]", history.text) and len(history.text) != length:
        return JobError("this is not a history; a title or a remark belongs between /* and */", history.place)
    if len(words) > width and (error := missing_semicolon(words)):
        return error
    if len(history.text) != length:
        message = f"this history has {counted(len(history.text), 'character')}, but the others have {length}"
    else:
        message = (
            f"this history is followed by {counted(len(words) - 1, 'column')}, but the others by {width - 1}"
        )
    return JobError(message, history.place)
