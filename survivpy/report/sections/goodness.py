"""How well one fit accounts for its data."""

from survivpy.diagnostics import counted
from survivpy.report.blocks import Blocks, Facts, marks
from survivpy.report.formats import defined, p_clause, p_value, rounded
from survivpy.results import GoodnessOfFit


def goodness(gof: GoodnessOfFit, pearson_is_tested: bool | None, converged: bool = True) -> Blocks:
    """With None, for statistics shown apart from their fit, the p-value is credited to neither."""
    if not converged:  # a poor fit would be blamed on the model
        return
    yield from _lead(gof)
    if gof.bootstrap_n:
        yield Facts(
            [
                *[f"bootstrap p {bootstrap_p(gof.bootstrap_p)}"] * (gof.best_test != "bootstrap"),
                *[f"bootstrap c-hat {rounded(gof.bootstrap_c_hat)}"] * defined(gof.bootstrap_c_hat),
                bootstrap_size(gof.bootstrap_n, gof.bootstrap_converged, gof.bootstrap_seed),
            ]
        )
    if defined(gof.deviance):
        phrases = [f"deviance {rounded(gof.deviance)} on MARK's {gof.deviance_df} df"]
        if gof.sparse or gof.partial or not defined(gof.g):
            phrases.append("not a chi-square: those df count only the histories seen")
        yield Facts(phrases)
    yield from _cells(gof, pearson_is_tested)


def _lead(gof: GoodnessOfFit) -> Blocks:
    """The one test to trust. Where a model has only one, it needs no singling out."""
    c_hat = [f"Fletcher's c-hat {rounded(gof.fletcher_c_hat)}"] if defined(gof.fletcher_c_hat) else []
    alone = not (defined(gof.deviance) or gof.sparse or gof.partial) and defined(gof.g)
    if alone and gof.best_test != "bootstrap":
        return
    if gof.best_test == "bootstrap":
        of = {"deviance": "the deviance", "Pearson": "Pearson's statistic (MacKenzie and Bailey)"}
        test = f"bootstrap of {of.get(gof.bootstrap_of or '', 'G')}, p = {bootstrap_p(gof.best_p)}"
        yield Facts([f"test of fit: {test}", *c_hat])
    elif gof.best_test:
        yield Facts([f"test of fit: {gof.best_test}{p_clause(gof.best_p)}", *c_hat])
    elif gof.untested:
        yield Facts([f"no test of fit: {gof.untested}", *c_hat])


def _cells(gof: GoodnessOfFit, pearson_is_tested: bool | None) -> Blocks:
    statistics = [("G", gof.g), ("Pearson", gof.pearson)]
    (name, value), (other, other_value) = reversed(statistics) if pearson_is_tested else statistics
    if not defined(value):
        return
    if gof.df <= 0:
        left = "in the cells" if gof.partial else "to test the fit"
        yield Facts([f"{name} {rounded(value, 2)}", f"no degrees of freedom are left {left}"])
        return
    p = None if pearson_is_tested is None else gof.p
    phrases = [f"{name} {rounded(value, 2)} on {gof.df} df{p_clause(p)}"]
    # For normal observations the two are one statistic.
    if defined(other_value) and not (pearson_is_tested and rounded(other_value) == rounded(value)):
        phrases.append(f"{other} {rounded(other_value, 2)}")
    if pearson_is_tested is None and defined(gof.p):
        phrases.append(f"p {p_value(gof.p)} (of G, or of Pearson if there are observations)")
    yield Facts([*phrases, *_pooled(gof)])
    doubts = ["these are of the cells, which hide how an animal's past bears on its future"] * gof.partial
    if gof.sparse and defined(gof.p):
        better = "the pooled test or BOOTSTRAP=n" if gof.pooled_df and gof.pooled_df > 0 else "BOOTSTRAP=n"
        better = "the test of fit above" if gof.best_test not in (None, "pooled Pearson") else better
        doubts.append(f"many cells expect fewer than 2, so the p of {name} is rough: prefer {better}")
    if doubts:
        yield Facts(doubts)


def _pooled(gof: GoodnessOfFit) -> list[str]:
    if not defined(gof.p):
        return ["not a test of fit for this kind of model"]
    if gof.pooled_df is None or gof.pooled_df == gof.df:  # nothing needed pooling
        return []
    if gof.pooled_df <= 0:
        return ["too sparse for a pooled test"]
    return [f"pooled Pearson {rounded(gof.pooled_pearson, 2)} on {gof.pooled_df} df{p_clause(gof.pooled_p)}"]


def bootstrap_p(p: float | None) -> str:
    return (f"{p:.4f}" if p >= 0.0001 else f"{p:.1e}") if defined(p) else "undefined"


def bootstrap_size(n: int, converged: int | None, seed: int | None) -> str:
    return marks(
        (True, counted(n, "data set")),
        (converged is not None, "all converged" if converged == n else f"{converged} converged"),
        (seed is not None, f"seed {seed}"),
    )
