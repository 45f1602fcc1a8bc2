"""How often each test of fit rejects a true model, and what each c-hat averages.

python -m benchmarks.calibration [--sets 200] [--doubled 20] [--tables 1000] [STUDY ...]
"""

import argparse
import math
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

import survivpy
from benchmarks.calibration_studies import STUDIES

REPLICATES = 19  # of each bootstrap: the data top them all one time in twenty
LEVEL = 0.05
TESTS = ("total", "G", "pooled", "bootstrap")
C_HATS = ("Fletcher", "bootstrap c-hat")
TABLED = ("CJS", "CJS, sparse", "MULTISTATE")


def models(name: str, sets: int, copies: int = 1) -> Iterator[survivpy.Model]:
    study = STUDIES[name]
    for k in range(sets):
        data = study.draw(np.random.default_rng([zlib.crc32(name.encode()), k]))
        yield survivpy.study(study.kind, data.assign(freq=data.freq * copies), **study.options)


def measure(name: str, sets: int, copies: int = 1) -> dict[str, list[float]]:
    """The p-values and c-hats of the fits that converged. G counts only where it is not called sparse."""
    found = defaultdict(list)
    for k, model in enumerate(models(name, sets, copies)):
        fit = model.fit(STUDIES[name].fit, starts=1, bootstrap=REPLICATES, seed=k, workers=1)
        gof, tests = fit.gof, model.summary.tests if model.summary else ()
        total = next((t.p for t in tests if "+" in t.name), None)
        plain = None if gof.sparse else gof.p
        values = (total, plain, gof.pooled_p, gof.bootstrap_p, gof.fletcher_c_hat, gof.bootstrap_c_hat)
        for key, value in zip((*TESTS, *C_HATS), values, strict=True):
            found[key] += [value] if value is not None and fit.converged else []
    return found


def rejected(p: list[float], sets: int) -> str:
    """A star marks a share more than 2.58 standard errors from the level."""
    if len(p) < sets / 2:
        return ""
    share = np.mean(np.array(p) <= LEVEL + 1e-12)
    return f"{100 * share:.1f}" + "*" * bool(
        abs(share - LEVEL) > 2.58 * math.sqrt(LEVEL * (1 - LEVEL) / len(p))
    )


def row(cells: Iterable[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    for option, default in (("--sets", 200), ("--doubled", 20), ("--tables", 1000)):
        parser.add_argument(option, type=int, default=default)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    row(["study", *TESTS, *C_HATS, *(f"doubled: {each}" for each in C_HATS), "fits"])
    for name in given.studies if given.sets else ():
        true, doubled = measure(name, given.sets), measure(name, given.doubled, 2)
        means = [f"{np.mean(each[key]):.2f}" for each in (true, doubled) for key in C_HATS]
        row([name, *(rejected(true[key], given.sets) for key in TESTS), *means, str(len(true["bootstrap"]))])
    for name in (name for name in TABLED if name in given.studies and given.tables):
        found = defaultdict(list)
        for model in models(name, given.tables):
            for test in model.summary.tests if model.summary else ():
                found[test.name] += [test.p] if test.p is not None else []
                found[f"signed {test.name}"] += [test.z_p] if test.z_p is not None else []
        row([name, ", ".join(f"{key} {rejected(p, given.tables)}" for key, p in found.items() if p)])


if __name__ == "__main__":
    main()
