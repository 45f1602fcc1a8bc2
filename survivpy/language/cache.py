"""Keeps the parser's tables between runs. None is loaded that another user could write: it is a pickle."""

import contextlib
import os
import pickle
import stat
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

# Never follow a link, nor wait on a pipe, that stands in the file's place.
_READ = os.O_RDONLY | sum(getattr(os, flag, 0) for flag in ("O_BINARY", "O_NOFOLLOW", "O_NONBLOCK"))


def cached(name: str, build: Callable[[], T]) -> T:
    """The value kept under this name, or else a new one, which is kept if that is safe."""
    try:
        folder = _folder()
    except (OSError, RuntimeError):
        return build()
    # Another version's pickle can raise anything.
    with contextlib.suppress(Exception), open(os.open(folder / name, _READ), "rb") as file:
        if _private(folder.stat()) and _private(os.fstat(file.fileno())):
            check, content = file.readline(), file.read()
            if check == _checksum(content):
                return pickle.loads(content)  # type: ignore[no-any-return]
    value = build()
    with contextlib.suppress(OSError):
        _keep(value, folder / name)
    return value


def _checksum(content: bytes) -> bytes:
    """A damaged file may still load, and would then have sound jobs refused."""
    return b"%08x\n" % zlib.crc32(content)


def _folder() -> Path:
    if sys.platform == "linux":  # whose rule is too simple to be worth the time that the import takes
        folder = Path(os.environ.get("XDG_CACHE_HOME", ""), "survivpy")
    else:
        import platformdirs

        folder = platformdirs.user_cache_path("survivpy", appauthor=False)
    if not folder.is_absolute():  # unset, or it would lie among whatever files the user was sent
        folder = Path.home() / ".cache" / "survivpy"
    if not folder.is_absolute():
        raise RuntimeError("there is no home folder")
    return folder


def _private(found: os.stat_result) -> bool:
    if sys.platform == "win32":  # where the profile's access list keeps others out
        return True
    return found.st_uid == os.geteuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _keep(value: object, path: Path) -> None:
    folder = path.parent
    folder.mkdir(0o700, parents=True, exist_ok=True)
    if not _private(folder.stat()):
        if folder.is_symlink() or folder.stat().st_uid != os.geteuid():
            return
        path.unlink(missing_ok=True)
        folder.chmod(0o700)
    # Another run must never meet a half-written file.
    draft = path.with_suffix(f".{os.urandom(6).hex()}")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            content = pickle.dumps(value)
            file.write(_checksum(content) + content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
