"""Which files results come from, so that no output replaces one."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from survivpy.diagnostics import JobError
from survivpy.files.text import _find, plain
from survivpy.report.whole_files import real_path
from survivpy.results import Results

_DATA_FILE = r"""(?i)\bFILE\s*=\s*(?:'((?:[^'\n]|''|(?<=\w)'(?=\w))+)'|"([^"\n]+)"|([^\s;]+))"""
# A lone fit does not know its files, and the working folder may change before it is saved.
_opened: set[Path] = set()
# An output that another job has read may still be written again by the job that made it.
_written: set[Path] = set()


def as_opened(paths: Iterable[Path]) -> list[Path]:
    """The files that reading these names opens, whatever their letter case and slashes."""
    found = []
    for path in paths:
        try:
            file = _find(path, None)
        except (JobError, OSError, ValueError):
            continue
        if os.path.isfile(file):
            found.append(file)
    return found


def note_opened(paths: Iterable[Path]) -> None:
    named = [path for path in paths if not path.name.startswith("<")]  # as <stdin> is no file
    _opened.update(map(real_path, as_opened(named)))


def note_written(paths: Iterable[Path]) -> None:
    _written.update(map(real_path, paths))


def inputs_of(results: Results, near: Iterable[Path] = ()) -> list[Path]:
    """The job and the data files behind results that are being written some time after their run.

    Saved results do not say where they were run, so the job is also sought in the folders above `near`.
    """
    job = Path(results.job_name or "")
    folders = {folder for path in near for folder in real_path(path).parents}
    jobs = [job, *as_opened(folder / name for folder in folders for name in (job, job.name))]
    text = results.job_text or ""
    names = {"".join(parts) for spelling in (text, plain(text)) for parts in re.findall(_DATA_FILE, spelling)}
    names |= {name.replace("''", "'") for name in names}
    data = [each.parent / name for each in jobs for name in names]
    named = as_opened([*jobs, *data, *(Path(study.file) for study in results.studies)])
    return [*filter(os.path.isfile, _opened - _written), *named]
