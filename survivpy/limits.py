"""Limits that turn a runaway job into a quick, clear refusal."""

from typing import NamedTuple

MEANINGS = {
    "file_mb": "MB for a file",
    "nesting": "levels of nested brackets or blocks",
    "statements": "statements executed",
    "operations": "arithmetic operations on parameters",
    "elements": "array elements",
    "parameters": "parameters",
    "rows": "rows in a DO CONCURRENT or a study of individuals",
    "fits": "fits from one PROC ESTIMATE",
}


class Limits(NamedTuple):
    """How large a job may be. Each field has a flag: `file_mb` is `--max-file-mb`."""

    file_mb: int = 50
    nesting: int = 1_000
    statements: int = 5_000_000
    operations: int = 2_500_000
    elements: int = 20_000_000
    parameters: int = 20_000
    rows: int = 2_000_000
    fits: int = 4_096

    def refusal(self, field: str) -> str:
        """The end of a message that names a limit and the flag that raises it."""
        return f"the limit of {getattr(self, field):,} {MEANINGS[field]}; {flag(field)} raises it"


def flag(field: str) -> str:
    return "--max-" + field.replace("_", "-")


DEFAULT_LIMITS = Limits()
