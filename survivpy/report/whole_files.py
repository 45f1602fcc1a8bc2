"""Files that are written whole or not at all."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from survivpy.diagnostics import JobError


def write_file(path: Path, *pieces: str) -> None:
    """Write UTF-8 text, with the line ends of this system."""
    with whole_file(path) as file:
        file.writelines(pieces)


@contextmanager
def whole_file(path: Path, encoding: str | None = "utf-8", newline: str | None = None) -> Iterator[IO[Any]]:
    """A file that takes the place of `path` only once all of it is on the disk. No encoding means bytes."""
    binary, errors = ("", "replace") if encoding else ("b", None)
    try:
        if is_special(path):
            with open(path, "a" + binary, encoding=encoding, errors=errors, newline=newline) as file:
                yield file
            return
        target = real_path(path)  # a link keeps pointing at its file
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = draft_in(target.parent)
        try:
            with open(draft, "x" + binary, encoding=encoding, errors=errors, newline=newline) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):
                os.chmod(draft, stat.S_IMODE(target.stat().st_mode))
            os.replace(draft, target)
        finally:
            with suppress(OSError):
                draft.unlink()
    except OSError as error:
        raise refusal(path, error) from None


def draft_in(folder: Path) -> Path:
    return folder / f".survivpy-{os.urandom(6).hex()}.tmp"


def real_path(path: Path) -> Path:
    return Path(os.path.realpath(path))


def is_special(path: Path) -> bool:
    """A device, pipe or standard stream, which is written to and never replaced."""
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    stream = os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/"))
    return not stat.S_ISDIR(mode) and (stream or not stat.S_ISREG(mode))


def refusal(path: Path, error: OSError) -> JobError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        reason = "the disk is full"
    elif isinstance(error, PermissionError):
        reason = "permission is denied. It may be read-only, or open in another program"
    elif isinstance(error, FileNotFoundError | NotADirectoryError | FileExistsError):
        reason = f"there is no folder {path.parent}"
    else:
        reason = (error.strerror or str(error)).lower()
    return JobError(f"cannot write {path}: {reason}.")
