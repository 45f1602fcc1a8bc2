"""What a study read, so that a misread file is caught at a glance."""

from collections.abc import Iterator, Sequence

from survivpy.report.blocks import Blocks, Column, Facts, Heading, Paragraph, Table, table
from survivpy.report.formats import count, file_name, p_clause, p_value, rounded
from survivpy.results import ContingencyTest, DataTable, StudySummary

_LARGEST_SHOWN = 600  # entries of a table that can stand before the answer without burying it
_LEVEL = 0.05
_NOUNS = {"OCCUPANCY": ("sites", "visits"), "NEST": ("nests", "days")}
_BY_HAND = "To model that, edit the job that `survivpy expand` prints."
_NEW = "newly marked animals and others differ in whether they are seen again. Try AGES=2 on PROC STUDY."
_UNEQUAL = "depends on its past, as when some are easier to catch. Try groups that tell such animals apart."
_LASTING = "missed and caught animals still differ after the next occasion, as when some leave for a time."
_MEANINGS = {
    "3.SR": _NEW,
    "3G.SR": _NEW,
    "3.Sm": f"when an animal is next seen {_UNEQUAL}",
    "3G.Sm": f"when or whether an animal is next seen {_UNEQUAL}",
    "2.CT": f"being caught changes the chance of being caught next time, but not always one way. {_BY_HAND}",
    "2.CL": f"{_LASTING} {_BY_HAND}",
    "WBWA": f"where an animal goes depends on where it was before, so moves have a memory. {_BY_HAND}",
    "M.ITEC": f"being caught changes the chance of being caught next time (trap response). {_BY_HAND}",
    "M.LTEC": f"{_LASTING} {_BY_HAND}",
}


def is_large(data: DataTable) -> bool:
    return len(data.rows) * len(data.columns) > _LARGEST_SHOWN


def summary(study: StudySummary) -> Blocks:
    yield from opening(study)
    yield from tables(study, large=True)
    yield from findings(study.tests)


def opening(study: StudySummary) -> Blocks:
    yield Heading(f"{study.kind} study of {file_name(study.file)}")
    rows, columns = _NOUNS.get(study.kind, ("animals", "occasions"))
    phrases = [
        f"{rows} {study.animals:,.15g}",
        f"{columns} {study.occasions}" + (f" ({study.times[0]} to {study.times[-1]})" if study.times else ""),
        f"groups {max(1, len(study.groups))}",
    ]
    phrases += [f"losses on capture {study.losses:,.15g}"] * (study.kind not in _NOUNS)
    yield Facts(phrases)
    if len(study.groups) > 1:
        yield Facts([f"{g} {n:,.15g}" for g, n in zip(study.groups, study.animals_by_group, strict=True)])
    if study.notes:
        yield Paragraph(" ".join(study.notes), "note")


def tables(study: StudySummary, large: bool) -> Blocks:
    for each in study.tables:
        if large or not is_large(each):
            yield from data(each)
        else:
            yield Paragraph(f"Under Details: {each.title}.", "key")
    yield from _contingency(study.tests)


def verdict(tests: Sequence[ContingencyTest]) -> Iterator[str]:
    for t in tests:
        if _is_total(t) and t.group is None:
            if t.df and t.p is not None:
                result = f"{t.name}: chi-square {rounded(t.statistic, 2)} on {t.df} df{p_clause(t.p)}"
                yield f"The model in which everything varies with time is {rejected(t.p)} by {result}."
            else:
                yield f"The data are too sparse for {t.name}."


def rejected(p: float) -> str:
    return "rejected" if p < _LEVEL else "not rejected"


def _is_total(test: ContingencyTest) -> bool:
    return test.name.startswith("Test") and "+" in test.name


def data(data: DataTable, fold: bool = False) -> Blocks:
    columns = []
    for j, header in enumerate(data.columns):
        values = [row[j] for row in data.rows]
        texts = [v if isinstance(v, str) else count(v) for v in values]
        columns.append(Column(header, texts, words=any(isinstance(v, str) for v in values)))
    if not fold:
        yield Heading(data.title, 3)
    yield Table(columns, data.title if fold else None)


def contingency(tests: Sequence[ContingencyTest]) -> Blocks:
    yield from _contingency(tests)
    yield from findings(tests)


def _contingency(tests: Sequence[ContingencyTest]) -> Blocks:
    if not tests:
        return
    in_groups = any(t.group is not None for t in tests)
    source = "U-CARE" if any(t.name == "WBWA" for t in tests) else "RELEASE"
    yield Heading(f"Goodness-of-fit tests of the data, after {source}", 3)
    groups = list(dict.fromkeys(t.group for t in tests))
    tests = sorted(tests, key=lambda t: (groups.index(t.group), t.name.startswith("Test"), t.name[0] != "2"))
    columns = [
        Column("Test", [t.name for t in tests], words=True),
        Column("Group", [t.group or ("(all)" if in_groups else "") for t in tests], words=True),
        Column("Chi-square", [rounded(t.statistic, 4) for t in tests]),
        Column("df", [str(t.df) for t in tests]),
        Column("p", [p_value(t.p) for t in tests]),
    ]
    sparse = any(t.expected is not None for t in tests)
    if sparse:
        means = [rounded(t.df if t.expected is None else t.expected, 1) for t in tests]
        columns.insert(4, Column("Expected", means))
    if any(t.z is not None for t in tests):
        columns.append(Column("Signed z", ["" if t.z is None else rounded(t.z, 3) for t in tests]))
        columns.append(Column("p of z", ["" if t.z is None else p_value(t.z_p) for t in tests]))
    yield table(*columns)
    if sparse:
        yield Paragraph("Sparse tables run below their df, and p allows for it.", "key")
    if any(t.name == "2.CT" for t in tests):
        yield Paragraph("2.CT and 2.CL divide 2.C between them, and are not added to the totals.", "key")


def findings(tests: Sequence[ContingencyTest]) -> Blocks:
    return (Paragraph(text, "note") for text in _meanings([t for t in tests if t.group is None]))


def _meanings(tests: Sequence[ContingencyTest]) -> Iterator[str]:
    """What each significant test over all groups means, and what to do about it."""
    for t in tests:
        directed = t.z_p is not None and t.z_p < _LEVEL
        if directed and t.name == "2.CT":
            habit = "less likely (trap-shy)" if (t.z or 0) > 0 else "more likely (trap-happy)"
            yield f"2.CT: an animal just caught is {habit} to be caught next time. {_BY_HAND}"
        elif directed:
            formula = "PHI ~ age" if t.name == "3.SR" else "S ~ age*state"
            yield (
                f"{t.name}: newly marked animals are seen again less often than others, as when some are "
                f"transients. Allow for it with AGES=2 on PROC STUDY and {formula}; in a fit."
            )
        elif t.name in _MEANINGS and t.p is not None and t.p < _LEVEL:
            yield f"{t.name}: {_MEANINGS[t.name]}"
        elif _is_total(t) and t.p is not None and t.p < _LEVEL:
            yield (
                f"{t.name} rejects the model in which everything varies with time. If no fit allows for the "
                f"cause, widen the errors with PROC TEST CHAT={t.statistic / (t.expected or t.df):.2f}; "
                "which is the total over its expected value."
            )
