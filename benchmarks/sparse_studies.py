"""Random studies with too few animals for their parameters, and their likelihoods without survivpy's code.

Every kind is one recursion: over each interval an animal at large is either met, or carried on unseen.
Arrays have the axes (points, groups, intervals, states, ...). A probability is the squared sine of its
variable, as in MARK, so that a maximiser needs no bounds.
"""

from typing import Any

import numpy as np

KINDS = ("CJS", "multistate", "recoveries", "covariates", "individual covariates")
_FLOOR = 1e-200


class Study:
    def __init__(self, seed: int) -> None:
        rng = self.rng = np.random.default_rng(seed)
        self.kind = KINDS[seed % len(KINDS)]
        wanted = 20 * 7.5 ** (rng.random() ** 2)  # small models are the commoner
        wanted = max(wanted, 24) if self.kind == "multistate" else wanted
        self.linked = self.kind.endswith("covariates")
        while True:
            self.states = int(rng.integers(2, 4)) if self.kind == "multistate" else 1
            self.groups = 1 if self.kind == "multistate" else int(rng.integers(1, 7))
            self.times = int(rng.integers(4, 27))
            cells = self.groups * self.times
            self.n = cells + self.groups + 2 if self.linked else cells * self.states * (self.states + 1)
            if 20 <= self.n <= 150 and abs(self.n / wanted - 1) < 0.13:
                break
        # Animals of one group and one mass form a class.
        self.masses = 4 if self.kind == "individual covariates" else 1
        self.shape = (self.groups * self.masses, self.times, self.states)
        self.covariate = np.arange(self.times)[None] + 1995.0 + np.zeros((self.shape[0], 1))
        if self.masses > 1:
            self.covariate = np.rint(rng.normal(2000, 30, (self.shape[0], 1))) + np.zeros(self.times)
        z = (self.covariate - self.covariate.mean()) / self.covariate.std()
        group = np.repeat(np.eye(self.groups), self.masses, 0)[:, None].repeat(self.times, 1)
        self.design = np.dstack([group, z, z**2])
        self.coefficients = self.groups + 2 if self.linked else 0
        self._draw()

    def start(self, count: int, least: float = 0.1, most: float = 0.9) -> Any:
        u = np.arcsin(np.sqrt(self.rng.uniform(least, most, (count, self.n))))
        u[:, : self.coefficients] = self.rng.normal(0, 0.3, (count, self.coefficients))
        return u

    def rates(self, u: Any) -> tuple[Any, Any, Any, Any]:
        """Survival, the chance of being met, the moves, and the shares that they are broken from."""
        v, k, size = np.sin(u) ** 2, self.states, int(np.prod(self.shape))
        if self.linked:
            survival = 0.5 + np.tanh(np.einsum("gtc,bc->bgt", self.design, u[:, : self.coefficients])) / 2
            met = v[:, self.coefficients :].reshape(len(u), self.groups, self.times).repeat(self.masses, 1)
            return survival[..., None], met[..., None], np.ones((len(u), *self.shape, 1)), None
        survival, met = (v[:, a : a + size].reshape(len(u), *self.shape) for a in (0, size))
        shares = v[:, 2 * size :].reshape(len(u), *self.shape, k - 1)
        moves, left, own = np.zeros((len(u), *self.shape, k), u.dtype), np.ones_like(met), np.arange(k)
        for step in range(1, k):
            moves[..., own, (own + step) % k] = left * shares[..., step - 1]
            left = left * (1 - shares[..., step - 1])
        moves[..., own, own] = left
        return survival, met, moves, shares

    def _steps(self, survival: Any, met: Any, moves: Any) -> tuple[Any, Any]:
        alive, met = survival[..., None] * moves, met[..., None, :]
        return (alive, (1 - alive) * met) if self.kind == "recoveries" else (alive * (1 - met), alive * met)

    def _follow(self, carried: Any, found: Any) -> tuple[Any, Any]:
        """For each interval and release, the chance of being at large at its start, and of being met."""
        k = self.states
        large = np.zeros((*carried.shape[:3], self.times * k, k), carried.dtype)
        for t in range(self.times):
            if t:
                large[:, :, t] = large[:, :, t - 1] @ carried[:, :, t - 1]
            large[:, :, t, t * k : (t + 1) * k] = np.eye(k)
        return large, large @ found

    def cells(self, u: Any) -> Any:
        return self._follow(*self._steps(*self.rates(u)[:3]))[1]

    def loglik(self, u: Any) -> tuple[Any, Any]:
        """The value and the gradient at each point, by a sweep backwards through the recursion."""
        survival, met, moves, shares = self.rates(u)
        carried, found = self._steps(survival, met, moves)
        large, cells = self._follow(carried, found)
        at, never = (slice(None), *self.filled), np.maximum(1 - cells.sum((2, 4)), _FLOOR)
        seen = np.maximum(cells[at], _FLOOR)
        value = np.log(seen) @ self.met[self.filled] + (self.never * np.log(never)).sum((1, 2))
        by_cell = np.zeros_like(cells) - (self.never / never)[:, :, None, :, None]
        by_cell[at] += self.met[self.filled] / seen
        by_large = by_cell @ found.swapaxes(3, 4)
        for t in reversed(range(self.times - 1)):
            by_large[:, :, t] += by_large[:, :, t + 1] @ carried[:, :, t].swapaxes(2, 3)
        by_found, by_carried = large.swapaxes(3, 4) @ by_cell, np.zeros_like(carried)
        by_carried[:, :, :-1] = large[:, :, :-1].swapaxes(3, 4) @ by_large[:, :, 1:]
        alive, p = survival[..., None] * moves, met[..., None, :]
        if self.kind == "recoveries":
            by_alive, by_met = by_carried - by_found * p, (by_found * (1 - alive)).sum(3)
        else:
            by_alive, by_met = by_carried * (1 - p) + by_found * p, (alive * (by_found - by_carried)).sum(3)
        by_survival, by_move = (by_alive * moves).sum(4), by_alive * survival[..., None]
        if self.linked:
            by_beta = np.einsum(
                "bgt,gtc->bc", (2 * by_survival * survival * (1 - survival))[..., 0], self.design
            )
            by_met = by_met.reshape(len(u), self.groups, self.masses, -1).sum(2).reshape(len(u), -1)
            return value, np.hstack([by_beta, by_met * np.sin(2 * u[:, self.coefficients :])])
        own, by_share = np.arange(self.states), np.zeros_like(shares)
        by_left = by_move[..., own, own]
        for step in reversed(range(1, self.states)):
            share, here = shares[..., step - 1], by_move[..., own, (own + step) % self.states]
            by_share[..., step - 1] = (here - by_left) * np.prod(1 - shares[..., : step - 1], -1)
            by_left = here * share + by_left * (1 - share)
        parts = [part.reshape(len(u), -1) for part in (by_survival, by_met, by_share)]
        return value, np.hstack(parts) * np.sin(2 * u)

    def _draw(self) -> None:
        """Simulates whole histories, and tallies them by release and next meeting."""
        rng, k, dead = self.rng, self.states, self.kind == "recoveries"
        truth, size = self.start(1, 0.3, 0.9), int(np.prod(self.shape))
        if not self.linked:
            truth[:, :size] = np.arcsin(np.sqrt(rng.uniform(0.55, 0.95, size)))
            truth[:, size * (2 - dead) :] *= 0.5
        truth[:, : self.coefficients] += 0.5 * (np.arange(self.coefficients) < self.groups)
        carried, found = (part[0] for part in self._steps(*self.rates(truth)[:3]))
        self.met = np.zeros((*self.shape[:2], self.times * k, k))
        self.never, self.rows = np.zeros((self.shape[0], self.times * k)), []
        marked = rng.uniform(4, 15) * (4 if dead else 1) / self.masses
        for g, first, state in np.ndindex(self.shape):
            for _ in range(1 + rng.poisson(marked - 1)):
                history, now = ["0"] * (self.times * 2 if dead else self.times + 1), state
                history[first * (1 + dead)], release = str(state + 1), first * k + state
                for t, luck in enumerate(rng.random(self.times - first).tolist(), first):
                    fate = int(np.searchsorted(np.cumsum([*found[g, t, now], *carried[g, t, now]]), luck))
                    now = fate % k
                    if fate < k:
                        self.met[g, t, release, now] += 1
                        history[t * (1 + dead) + 1] = str(now + 1)
                        release = None if dead or t == self.times - 1 else (t + 1) * k + now
                    if fate == 2 * k or release is None:
                        break
                if release is not None:
                    self.never[g, release] += 1
                self.rows.append(f"{''.join(history)},g{g // self.masses},{self.covariate[g, 0]:g}")
        self.filled = np.nonzero(self.met)

    def table(self) -> str:
        return "\n".join(["ch,site,mass", *self.rows])

    def job(self, path: str, options: str) -> str:
        study = {"multistate": "MULTISTATE", "recoveries": "SEBER"}.get(self.kind, "CJS")
        text = f"PROC STUDY {study} FILE='{path}'{' BY=site' * (self.groups > 1)};\n"
        if self.kind == "covariates":
            for name, values in (("year", self.covariate[0]), ("square", self.covariate[0] ** 2)):
                text += f"COVARIATE {name}(time) = {','.join(f'{v:.0f}' for v in values)};\n"
        terms = "group + " * (self.groups > 1) + ("mass + mass**2" if self.masses > 1 else "year + square")
        return f"{text}PROC ESTIMATE {options};" + f" PHI ~ {terms};" * self.linked

    def names(self) -> list[str]:
        """What the job calls each of `reported`."""
        first, second = {"multistate": "SP", "recoveries": "SR"}.get(self.kind, ("PHI", "P"))

        def name(family: str, g: int, t: int, *states: int) -> str:
            levels = [f"g{g}"] * (self.groups > 1) + [s + 1 for s in states] * (self.states > 1)
            return f"{family}({','.join(map(str, [*levels, t + 1 + (family == 'P')]))})"

        shape = (self.groups, *self.shape[1:])
        moves = [name("PSI", *at) for at in np.ndindex(*shape, self.states)] * (self.states > 1)
        return [name(family, *at) for family in (first, second) for at in np.ndindex(shape)] + moves

    def reported(self, u: Any) -> Any:
        """The parameters. Survival is given at the mean mass, where it depends on that."""
        survival, met, moves, _ = self.rates(u)
        if self.masses > 1:
            mean = np.mean([float(row.split(",")[2]) for row in self.rows])
            z = (mean - self.covariate.mean()) / self.covariate.std()
            predictor = u[:, : self.groups] + u[:, self.groups : self.coefficients] @ [[z], [z**2]]
            survival, met = (1 + np.tanh(predictor)).repeat(self.times, 1) / 2, met[:, :: self.masses]
        return np.hstack(
            [part.reshape(len(u), -1) for part in (survival, met, moves)[: 2 + (self.states > 1)]]
        )

    def variables(self, values: Any, coefficients: Any) -> Any:
        """The point with these parameters, or these coefficients of the raw covariate."""
        size, k = self.groups * self.times * self.states, self.states
        parts = [values[size * self.linked : 2 * size]]
        if k > 1:
            moves, own = values[2 * size :].reshape(*self.shape, k), np.arange(k)
            leaving = np.stack([moves[..., own, (own + step) % k] for step in range(1, k)], -1)
            parts.append((leaving / np.maximum(1 - leaving.cumsum(-1) + leaving, 1e-12)).ravel())
        u = np.arcsin(np.sqrt(np.clip(np.concatenate(parts), 0, 1)))
        if not self.linked:
            return u
        (intercept, *contrasts, slope, bend), mean, sd = (
            coefficients,
            self.covariate.mean(),
            self.covariate.std(),
        )
        levels = intercept + slope * mean + bend * mean**2 + np.array([0, *contrasts])
        return np.concatenate([levels / 2, [(slope + 2 * bend * mean) * sd / 2, bend * sd**2 / 2], u])
