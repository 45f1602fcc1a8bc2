"""How well one fit accounts for its data."""

from survivpy.diagnostics import counted
from survivpy.report.blocks import Blocks, Facts, marks
from survivpy.report.formats import defined, p_clause, p_value, rounded
from survivpy.results import GoodnessOfFit

_SPARSE = 0.2  # the share of the degrees of freedom lost to pooling that puts the chi-square law in doubt


def goodness(gof: GoodnessOfFit, pearson_is_tested: bool | None, converged: bool = True) -> Blocks:
    """With None, for statistics shown apart from their fit, the p-value is credited to neither."""
    if not converged:  # a poor fit would be blamed on the model
        return
    statistics = [("G", gof.g), ("Pearson", gof.pearson)]
    (name, value), (other, other_value) = reversed(statistics) if pearson_is_tested else statistics
    if not defined(value):
        return
    if gof.df <= 0:
        yield Facts([f"{name} {rounded(value, 2)}", "no degrees of freedom are left to test the fit"])
    else:
        p = None if pearson_is_tested is None else gof.p
        phrases = [f"{name} {rounded(value, 2)} on {gof.df} df{p_clause(p)}"]
        # For normal observations the two are one statistic.
        if defined(other_value) and not (pearson_is_tested and rounded(other_value) == rounded(value)):
            phrases.append(f"{other} {rounded(other_value, 2)}")
        if pearson_is_tested is None and defined(gof.p):
            phrases.append(f"p {p_value(gof.p)} (of G, or of Pearson if there are observations)")
        yield Facts([*phrases, *_pooled(gof)])
    if gof.bootstrap_n:
        yield Facts(
            [
                f"bootstrap p {bootstrap_p(gof.bootstrap_p)}",
                f"bootstrap c-hat {rounded(gof.bootstrap_c_hat) or 'undefined'}",
                bootstrap_size(gof.bootstrap_n, gof.bootstrap_converged, gof.bootstrap_seed),
            ]
        )
    elif defined(gof.p) and gof.pooled_df is not None and gof.df - gof.pooled_df > _SPARSE * gof.df:
        better = "the pooled test or BOOTSTRAP=n" if gof.pooled_df > 0 else "BOOTSTRAP=n"
        yield Facts([f"many cells expect fewer than 2, so the p of {name} is rough: prefer {better}"])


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
