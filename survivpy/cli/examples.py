"""The examples that come with the package."""

import re
from pathlib import Path

from survivpy.diagnostics import JobError, counted, listed
from survivpy.files.text import data_folder
from survivpy.report.whole_files import whole_file

_TITLE = re.compile(r'PROC TITLE\s+([^;]*);|\A"""(.*?)\.?(?:"""|\n)')


def _files() -> list[Path]:
    return sorted(path for path in data_folder("examples").iterdir() if path.is_file())


def list_examples() -> str:
    paths = [path for path in _files() if path.suffix in (".srv", ".py")]
    width, lines = max(len(path.name) for path in paths), []
    for path in paths:
        title = _TITLE.search(path.read_text("utf-8"))
        lines.append(f"  {path.name:<{width}}  {' '.join((title[1] or title[2]).split()) if title else ''}")
    return "\n".join([*lines, "", "`survivpy examples FOLDER` copies them, with their data.", ""])


def copy_examples(folder: Path) -> str:
    """Copies what the folder lacks. A file that is there already is the user's, and is left alone."""
    if folder.exists() and not folder.is_dir():
        raise JobError(f"cannot copy the examples into {folder}: it is a file, not a folder")
    kept = [path.name for path in _files() if (folder / path.name).exists()]
    new = [path for path in _files() if path.name not in kept]
    for path in new:
        with whole_file(folder / path.name) as file:
            file.write(path.read_text("utf-8"))
    lines = [f"Copied {counted(len(new), 'file')} to {folder}. Try: survivpy {folder / 'dipper.srv'}"]
    return "\n".join([*lines, *[f"Left as they were: {listed(kept)}."] * bool(kept), ""])
