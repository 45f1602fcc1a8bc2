"""Where results go. Outputs are checked before the fitting starts."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from survivpy.diagnostics import JobError
from survivpy.report.exports import CAPTIONS
from survivpy.report.inputs import as_opened, note_written
from survivpy.report.inputs import inputs_of as inputs_of
from survivpy.report.whole_files import draft_in, is_special, real_path, refusal, whole_file, write_file
from survivpy.results import Results

if TYPE_CHECKING:
    from survivpy.report.blocks import Block


FORMS = {
    ".json": "json",
    ".html": "html",
    ".htm": "html",
    ".txt": "listing",
    ".tex": "latex",
    ".md": "markdown",
}


def pieces_of(results: Results, form: str, all_fits: bool = False) -> list[str]:
    """Each form is imported only when it is asked for, since a plain run must start quickly."""
    if form == "json":
        from survivpy.report.json_format import json_pieces

        return json_pieces(results)
    return [as_text(results, form, all_fits)]


def as_text(results: Results, form: str, all_fits: bool = False) -> str:
    """In one of the forms that people read."""
    if form == "html":
        from survivpy.report.exports.html_report import render

        return render(results, all_fits)
    if form in ("latex", "markdown"):
        from survivpy.report.exports import markup, paper

        return markup.written(paper.of_results(results, all_fits), form)
    from survivpy.report.listing import listing

    return listing(results, all_fits)


def write_results(results: Results, form: str, path: Path, all_fits: bool = False) -> None:
    if form == "csv":
        from survivpy.report.exports.csv_tables import table_paths, write_csv

        write_csv(results, path)
        note_written(table_paths(path))
    else:
        write_file(path, *pieces_of(results, form, all_fits))
        note_written([path])


def write_figures(blocks: "Iterable[Block]", folder: Path, protected: Iterable[Path]) -> list[Path]:
    """Their names depend on the results, so they are checked now, and before any is written."""
    from survivpy.report.exports.figures import files_of

    contents = {folder / name: data for name, data in files_of(blocks)}
    check_outputs([path for path in contents if path.name != CAPTIONS], None, protected, folder)
    for path, data in contents.items():
        with whole_file(path, None) as file:
            file.write(data)
    note_written(contents)
    return list(contents)


def check_outputs(
    files: Sequence[Path], folder: Path | None, protected: Iterable[Path], figures: Path | None = None
) -> None:
    """Refuse outputs that cannot be written or that would replace an input. Leaves nothing behind."""
    to_be_made: set[Path] = set()
    for what, each in (("tables", folder), ("figures", figures)):
        if each is not None:
            if os.path.exists(each) and not os.path.isdir(each):
                raise JobError(f"cannot write {what} into {each}: it is a file, not a folder.")
            to_be_made |= {real_path(each), *real_path(each).parents}
    if folder is not None:
        from survivpy.report.exports.csv_tables import table_paths

        files = [*files, *table_paths(folder)]
    if figures is not None:
        files = [*files, figures / CAPTIONS]
    inputs = {key: path for path in as_opened(protected) for key in _identities(path)}
    taken = {_folded(path) for path in to_be_made}
    seen: set[object] = set()
    for path in files:
        if is_special(path):
            continue
        if os.path.isdir(path) or _folded(path) in taken:
            raise JobError(f"cannot write {path}: it is a folder. Name a file.")
        keys = _identities(path)
        for key in keys & inputs.keys():
            raise JobError(
                f"will not write {path}: that would replace {inputs[key]}, which the results come from."
            )
        if keys & seen:
            raise JobError(f"{path} is named for two outputs. Give each its own file.")
        seen |= keys
        try:
            _probe(real_path(path), to_be_made)
        except OSError as error:
            raise refusal(path, error) from None


def _probe(target: Path, to_be_made: set[Path]) -> None:
    # Only trying tells: os.access knows nothing of Windows' access lists, or of a file open in Excel.
    if target.exists():
        os.close(os.open(target, os.O_WRONLY))
        trial = draft_in(target.parent)
    elif target.parent in to_be_made and not target.parent.exists():
        trial = draft_in(next((p for p in target.parents if p.exists()), target.parent))
    else:
        trial = target
    trial.touch(exist_ok=False)
    trial.unlink()


def _folded(path: Path) -> str:
    return str(real_path(path)).casefold()


def _identities(path: Path) -> set[object]:
    """Keys that two names of one file share, whether through links or letter case."""
    keys: set[object] = {_folded(path)}
    with suppress(OSError):
        found = os.stat(path)
        if found.st_ino:  # zero on some network drives
            keys.add((found.st_dev, found.st_ino))
    return keys
