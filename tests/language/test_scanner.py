import random
import re

from survivpy.diagnostics import JobError, Source
from survivpy.language import scanner
from survivpy.limits import Limits

PARTS = [*["0:;", "12:;", " "] * 5, "\n", ";", "/* a */", "4:", "'", "5: S(1);"]


def scanned(text, limit):
    found = []
    try:
        found.extend(scanner.pieces(Source("job", text), [], Limits(statements=limit)))
    except JobError as error:
        found.append(str(error))
    return found


def test_runs_of_bare_counts_are_cut_and_charged_as_any_other_statements(monkeypatch):
    rng = random.Random(0)
    cases = [("".join(rng.choices(PARTS, k=12)), rng.randrange(150)) for _ in range(2000)]
    cases.append(("7:; " * 2500, 26_000))
    quick = [scanned(*case) for case in cases]
    monkeypatch.setattr(scanner, "_COUNTS", re.compile("(?!)"))
    assert quick == [scanned(*case) for case in cases]
