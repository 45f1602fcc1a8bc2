"""Fuzzes reading, compiling and checking a job. Any outcome but a result or a located error is a fault.

    pip install atheris
    python fuzz/jobs.py CORPUS -max_total_time=600 -timeout=20 -artifact_prefix=CORPUS/

CORPUS is a folder outside the project. It is seeded from examples/, and may hold jobs of your own.
"""

import re
import shutil
import sys
import warnings
from pathlib import Path
from random import Random

import atheris

with atheris.instrument_imports(include=["survivpy.language", "survivpy.compiler"]):
    from survivpy.diagnostics import JobError
    from survivpy.files.text import decode
    from survivpy.jobs.job import check_job, load_job
    from survivpy.limits import Limits

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
LIMITS = Limits(file_mb=1, nesting=60, statements=20_000, operations=3_000, elements=5_000, parameters=100)
TOKEN = re.compile(rb"\s*(?:\.[A-Za-z]+\.|[\w.]+|\*\*|.)", re.DOTALL)
WORDS = [
    *TOKEN.findall(b"0 -1 1D308 1D-320 2147483647 .TRUE. S P NCLASS SUM SIZE : , ( ) { } | ** / ' = < ~")
]
SEEN: list[bytes] = []


def check(data: bytes) -> None:
    # A mutated path could name any file on the machine.
    if re.search(rb"FILE", data, re.IGNORECASE) and re.search(rb"\.\.|\\|=\W*/", data):
        return
    try:
        source = decode(data, "job.srv")
    except JobError:
        return
    try:
        check_job(load_job(source, EXAMPLES, LIMITS))
    except JobError as error:
        assert error.place is not None, error
        assert re.match(r".+:\d+:\d+: error: ", str(error)), error


def mutate(data: bytes, longest: int, seed: int) -> bytes:
    """Changed bytes seldom parse, so most changes swap whole words or statements between jobs."""
    random = Random(seed)
    if len(SEEN) < 2000:
        SEEN.append(data)
    other, choice = random.choice(SEEN), random.random()
    if choice < 0.15:
        return atheris.Mutate(data, longest)
    if choice < 0.5:
        parts, spare = ([part + b";" for part in text.split(b";")] for text in (data, other))
    else:
        parts, spare = TOKEN.findall(data), TOKEN.findall(other) + WORDS
    at = random.randrange(len(parts) + 1)
    alike = [new for new in spare if parts[at:] and new[-1:].isalnum() == parts[at][-1:].isalnum()]
    parts[at : at + random.choice([0, 1, 1, 1, 2])] = random.choices(
        alike or spare, k=random.choice([0, 1, 1, 1])
    )
    return b"".join(parts)[:longest]


if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for example in EXAMPLES.glob("*.srv"):
        shutil.copy(example, corpus)
    warnings.simplefilter("error", RuntimeWarning)
    atheris.Setup(sys.argv, check, custom_mutator=mutate)
    atheris.Fuzz()
