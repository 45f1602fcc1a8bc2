"""Simulation from a known truth."""

from collections.abc import Sequence
from dataclasses import replace

from survivpy.diagnostics import Notice, Place, listed
from survivpy.inference.comparison import Pair, pair_up
from survivpy.inference.fitting import Fitted
from survivpy.results import Named, Simulation
from survivpy.simulation import summaries
from survivpy.simulation.crew import Workers
from survivpy.simulation.experiments import new_seed, weights
from survivpy.simulation.truth import Truth


def simulate(
    truth: Truth,
    fits: Sequence[Fitted],
    tested: int,
    nsim: int | None,
    seed: int | None,
    workers: Workers,
    place: Place | None,
) -> Simulation:
    """Fits `nsim` random data sets or, if that is None, reports the fits to the expected counts.

    The first `tested` fits are tested in pairs.
    """
    order = sorted(range(len(fits)), key=lambda k: fits[k].structure.rank)
    ordered = [fits[k] for k in order]
    pairs = [Pair(order.index(a), order.index(b), *rest) for a, b, *rest in pair_up(fits[:tested])]
    truths = [truth.of(fitted.problem) for fitted in ordered]
    notices = [
        n
        for items in zip(ordered, truths, strict=True)
        for n in summaries.cautions(*items, nsim is None, truth.world.varies)
    ]
    notices = [*truth.notices, *notices, *weights(truth.likelihood, place)]
    stopped, finished = False, 1
    if nsim is None:
        results = [
            summaries.expected_fit(fitted, values) for fitted, values in zip(ordered, truths, strict=True)
        ]
        tests = [summaries.expected_test(ordered, pair) for pair in pairs]
    else:
        seed = new_seed() if seed is None else seed
        problems = [truth.problems[k] for k in order]
        outcomes, stopped = truth.world.run(ordered, problems, pairs, True, nsim, seed, workers)
        finished = len(outcomes[0].converged)
        results = [summaries.simulated_fit(*items) for items in zip(ordered, truths, outcomes, strict=True)]
        tests = [summaries.simulated_test(ordered, outcomes, pair) for pair in pairs]
        notices += [notice for result in results for notice in summaries.losses(result, finished)]
    if stopped:
        notices.append(
            Notice(
                "interrupted",
                f"Stopped by Ctrl-C: the results are partial, from {finished:,} of {nsim:,} replicates.",
            )
        )
    if loose := [test.name for test in tests if not test.nested]:
        notices.append(
            Notice("not-nested", f"Not nested, so the test and its power mean nothing: {listed(loose, 5)}.")
        )
    return Simulation(
        nsim=finished,
        seed=None if nsim is None else seed,
        fits=Named(results[order.index(k)] for k in range(len(fits))),
        tests=Named(tests),
        expected=nsim is None,
        partial=stopped,
        requested=nsim or 1,
        warnings=tuple(replace(notice, line=notice.line or (place and place.line)) for notice in notices),
    )
