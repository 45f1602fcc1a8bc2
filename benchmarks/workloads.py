"""The jobs that are timed, with seeded simulated counts. Each also has its cells as Fortran."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Workload:
    kind: str
    parameters: int
    statements: list[str]  # they fill P(cell, cohort), but for each cohort's remainder
    counts: list[np.ndarray]  # for each cohort, the remainder last
    start: float
    ties: dict[int, int] = field(default_factory=dict)
    arrays: str = ""
    states: int = 1
    nsim: int = 0

    def job(self) -> str:
        lines = [f"PROC MODEL NPAR={self.parameters} ADDCELL;"]
        lines += [f"INLINE DECLARE REAL*8 {self.arrays};"] * bool(self.arrays)
        if self.kind == "recursion":
            deaths = enumerate(self.counts[0][:-1], 1)
            lines += ["INLINE ALIVE = 1;", f"COHORT = {self.counts[0].sum()};"]
            lines += [f"{count}: ALIVE*S({k}) {{ALIVE = ALIVE*(1 - S({k}))}};" for k, count in deaths]
        else:
            lines += [f"INLINE {statement};" for statement in self.statements]
            lines += [f"COHORT = {row.sum()}; " + " ".join(f"{n}:;" for n in row[:-1]) for row in self.counts]
        start = f"INITIAL; ALL = {self.start};"
        if self.nsim:
            lines += [
                f"PROC SIMULATE NSIM={self.nsim} SEED=1; {start}",
                "PROC ESTIMATE NOVAR INFORMATION=EXPECTED;",
            ]
        else:
            lines += [f"PROC ESTIMATE NOVAR; {start}"]
        return "\n".join([*lines, "CONSTRAINTS;", *(f"S({a}) = S({b});" for a, b in self.ties.items()), ""])


def _releases(
    steps: np.ndarray, capture: np.ndarray, released: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """An m-array, from chances (time, from, to) of surviving and moving, and (time, state) of capture."""
    rows = []
    for first in range(len(steps)):
        for unseen in np.eye(steps.shape[1]):
            cells = []
            for step, seen in zip(steps[first:], capture[first:], strict=True):
                cells += list(unseen @ step * seen)
                unseen = unseen @ step * (1 - seen)
            rows.append(rng.multinomial(released, [*cells, 1 - sum(cells)]))
    return rows


def cjs(occasions: int, released: int = 500, nsim: int = 0) -> Workload:
    rng, k = np.random.default_rng(occasions), occasions - 1
    phi, p = rng.uniform(0.55, 0.8, (k, 1, 1)), rng.uniform(0.4, 0.6, (k, 1))
    p[-1] = p[-2]
    statements = [
        f"DO I = 1, {k}",
        "UNSEEN = 1",
        f"DO J = I, {k}",
        f"P(J-I+1,I) = UNSEEN*S(J)*S({k}+J)",
        f"UNSEEN = UNSEEN*S(J)*(1 - S({k}+J))",
        "END DO",
        "END DO",
    ]
    counts = _releases(phi, p, released, rng)
    return Workload("cjs", 2 * k, statements, counts, 0.6 if nsim else 0.5, {2 * k: 2 * k - 1}, nsim=nsim)


def multistate(occasions: int, states: int) -> Workload:
    rng, k, n = np.random.default_rng(occasions), occasions - 1, states
    steps = (0.4 * np.eye(n) + 0.4 / n) * rng.uniform(0.85, 1.1, (k, n, n))
    capture = rng.uniform(0.4, 0.6, (k, n))
    capture[-1] = capture[-2]
    statements = [
        f"DO I = 1, {k}",
        f"DO IS = 1, {n}",
        *(f"DO L = 1, {n}", "A(L) = 0", "END DO", "A(IS) = 1"),
        f"DO J = I, {k}",
        *(f"DO L = 1, {n}", "B(L) = 0", f"DO K = 1, {n}"),
        f"B(L) = B(L) + A(K)*S({n * n}*(J-1) + {n}*(K-1) + L)",
        *("END DO", "END DO", f"DO L = 1, {n}"),
        f"SEEN = S({k * n * n} + {n}*(J-1) + L)",
        f"P({n}*(J-I) + L, {n}*(I-1) + IS) = B(L)*SEEN",
        "A(L) = B(L)*(1 - SEEN)",
        *["END DO"] * 4,
    ]
    total = k * n * (n + 1)
    ties = {total - j: total - j - n for j in range(n)}
    counts = _releases(steps, capture, 1000, rng)
    return Workload("multistate", total, statements, counts, 0.75 / n, ties, f"A({n}), B({n})", n)


def recursion(years: int) -> Workload:
    rng = np.random.default_rng(years)
    hazard = rng.uniform(1.6, 3, years) / years
    alive = np.cumprod([1, *(1 - hazard)])
    statements = ["ALIVE = 1"]
    for k in range(1, years + 1):
        statements += [f"P({k},1) = ALIVE*S({k})", f"ALIVE = ALIVE*(1 - S({k}))"]
    counts = rng.multinomial(500 * years, [*(alive[:-1] * hazard), alive[-1]])
    return Workload("recursion", years, statements, [counts], 2 / years)


def histories(animals: int, occasions: int, states: int = 1) -> str:
    """A MARK file with one line for each animal. Survival is 0.8 and capture 0.5."""
    rng = np.random.default_rng(animals)
    since = np.arange(occasions) - rng.integers(0, occasions - 1, (animals, 1))
    alive = (since >= 0) & (since < rng.geometric(0.2, (animals, 1)))
    seen = alive & ((since == 0) | (rng.random(since.shape) < 0.5))
    state = (rng.integers(0, states, (animals, 1)) + np.cumsum(rng.random(since.shape) < 0.2, 1)) % states + 1
    return _inp(seen * state)


def sparse_histories(seed: int, occasions: int = 11, states: int = 3) -> str:
    """Eight animals marked in each state on each occasion: too few to keep the estimates off their bounds."""
    rng = np.random.default_rng(seed)
    first, state = (np.repeat(each, 8)[:, None] for each in np.mgrid[: occasions - 1, :states])
    since = np.arange(occasions) - first
    alive = (since >= 0) & (since < rng.geometric(0.35, first.shape))
    seen = alive & ((since == 0) | (rng.random(since.shape) < 0.35))
    moves = rng.integers(1, states, since.shape) * (rng.random(since.shape) < 0.3) * (since > 0)
    return _inp(seen * ((state + moves.cumsum(1)) % states + 1))


def _inp(codes: np.ndarray) -> str:
    rows = np.hstack([ord("0") + codes, np.tile(list(b" 1;\n"), (len(codes), 1))])
    return rows.astype(np.uint8).tobytes().decode("ascii")
