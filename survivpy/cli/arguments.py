"""The command line's arguments, and its help."""

import argparse
import functools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from survivpy.diagnostics import JobError, suggest
from survivpy.limits import DEFAULT_LIMITS, MEANINGS, flag
from survivpy.version import __version__

_ABOUT = """\
Fit any multinomial likelihood that you can write down: band recoveries, radio tracking,
capture-recapture and surveys. Jobs written for program SURVIV run unchanged."""

_LESSON = """\
A job is a text file. In this one, 50 animals are followed for two weeks:

  PROC TITLE Weekly survival;
  PROC MODEL NPAR=2;
    COHORT = 50;
       6: 1 - S(1);           /* a count, and its probability */
       4: S(1)*(1 - S(2));
      40: S(1)*S(2);
  PROC ESTIMATE NAME=weekly;
  PROC ESTIMATE NAME=constant;  CONSTRAINTS;  S(2) = S(1);
  PROC TEST;

  survivpy weeks.srv                     fit it and print the listing
  survivpy weeks.srv --html weeks.html   write a report with figures too
  survivpy examples my-folder            copy worked examples to start from
  survivpy run --help                    see all the options

Exit status: 0 if every fit converged, 1 if one did not, 2 for an error in the input or
the arguments, 130 after Ctrl-C."""

_COMMANDS = {
    "run": "fit a job and print its listing (the default)",
    "check": "read and compile a job, and report its faults without fitting it",
    "expand": "print a job with its studies written out as ordinary models",
    "explain": "say what a model can estimate, and show its cells as formulas",
    "report": "show saved JSON results again, without refitting",
    "examples": "list the examples, or copy them to a folder",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, layout: Any = argparse.HelpFormatter, **options: Any) -> None:
        # Each argument is tried out on a formatter, which without a width imports shutil to find one.
        trial = functools.partial(layout, width=80)
        super().__init__(prog, formatter_class=trial, allow_abbrev=False, **options)
        self._layout = layout

    def format_help(self) -> str:
        self.formatter_class = self._layout
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        raise JobError(f"{message}. `{self.prog} --help` shows how to use it")


def _positive(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 0 < len(text.lstrip("0")) < 19):
        raise argparse.ArgumentTypeError(f"{text} is not a whole number above zero")
    return int(text)


def _parser(names: Iterable[str]) -> argparse.ArgumentParser:
    """For these of the commands."""
    parser = _Parser("survivpy", argparse.RawDescriptionHelpFormatter, description=_ABOUT, epilog=_LESSON)
    parser.add_argument("--version", action="version", version=f"survivpy {__version__}")
    group = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND", required=True)
    for name in names:
        text = _COMMANDS[name]
        _add_options(name, group.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}."))
    return parser


def _add_options(name: str, command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    if name == "examples":
        add("folder", nargs="?", type=Path, metavar="FOLDER", help="where to copy them")
    elif name == "report":
        add("job", metavar="RESULTS", help="a file that --json wrote, or - for standard input")
    else:
        add("job", metavar="JOB", help="the job file, or - for standard input")
    if name == "explain":
        add("--latex", action="store_true", help="write the formulas in LaTeX")
    if name in ("run", "report"):
        add("-o", "--output", dest="listing", metavar="LISTING", help="write the listing to this file")
        add("--json", metavar="FILE", help="write the results as JSON; - prints them in place of the listing")
        add("--html", metavar="FILE", help="write a report with figures, as one file")
        add("--csv", metavar="FOLDER", help="write tables for R or a spreadsheet into this folder")
        add("--figures", metavar="FOLDER", help="save each figure in this folder, as PDF and PNG")
        add("--latex", metavar="FILE", help="write the ranking, the estimates and the methods in LaTeX")
        add("--markdown", metavar="FILE", help="write the same in Markdown")
        add("--all-fits", action="store_true", help="of many fits, give every one in full, not only the best")
    if name == "run":
        add(
            "--workers",
            type=_positive,
            metavar="N",
            help="processes for simulations and sets of fits (default: one for each core)",
        )
        add("--scheduler", metavar="ADDRESS", help="run them on the Dask cluster at this address")
    if name in ("run", "check", "expand", "explain"):
        limits = command.add_argument_group("limits")
        for field, default in DEFAULT_LIMITS._asdict().items():
            text = f"{MEANINGS[field]} (default {default:,})"
            limits.add_argument(
                flag(field), dest=field, type=_positive, default=default, metavar="N", help=text
            )


def parse_arguments(arguments: Sequence[str]) -> argparse.Namespace:
    words = list(arguments) or ["--help"]
    if words[0] not in (*_COMMANDS, "-h", "--help", "--version"):
        near = suggest(words[0], _COMMANDS)
        if near and words[0].isalpha() and not Path(words[0]).exists():
            raise JobError(f"there is no command or file named {words[0]}.{near}")
        words.insert(0, "run")
    return _parser(words[:1] if words[0] in _COMMANDS else _COMMANDS).parse_args(words)
