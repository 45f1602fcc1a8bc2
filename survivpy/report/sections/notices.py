"""Which warnings are shown."""

from collections.abc import Iterable
from dataclasses import replace

from survivpy.diagnostics import Notice
from survivpy.report.names import grouped
from survivpy.report.sections.analysis import analyses
from survivpy.results import Results


def shown_warnings(results: Results, all_fits: bool = False) -> list[Notice]:
    """All but those of the fits that are not given in full."""
    kept = {w for part in analyses(results) for each in part.detailed(all_fits) for w in each.warnings}
    hidden = {w for each in results.fits for w in each.warnings} - kept
    return [w for w in results.warnings if w not in hidden]


def merged(notices: Iterable[Notice]) -> list[tuple[Notice, list[str]]]:
    """Each different warning once, with the fits that drew it."""
    alike = grouped(notices, lambda notice: replace(notice, fit=None))
    return [(notice, list(dict.fromkeys(n.fit for n in each if n.fit))) for notice, each in alike.items()]
