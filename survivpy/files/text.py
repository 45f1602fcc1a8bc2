"""The one place where a file is found, read and decoded."""

import codecs
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from survivpy.diagnostics import JobError, Place, Source, suggest
from survivpy.limits import Limits

# UTF-32's marks come first, since its little-endian one starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", b"word/", "a Word document"),
    (b"PK\x03\x04", b"opendocument", "an OpenDocument file"),
    (b"PK\x03\x04", b"xl/", "an Excel workbook"),
    (b"PK\x03\x04", b"", "a zip archive"),
    (b"\xd0\xcf\x11\xe0", b"", "an old or password-protected Office file (.xls or .doc)"),
    (b"{\\rtf", b"", "a rich-text (.rtf) document"),
    (b"%PDF", b"", "a PDF document"),
    (b"\x1f\x8b", b"", "a compressed (.gz or .RData) file"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 4096  # bytes or characters that show what kind of file this is
_LOOK_ALIKES = {
    " ": "\f\x1a\xa0\u1680\u180e\u202f\u205f\u2060\u3000\ufeff" + "".join(map(chr, range(0x2000, 0x2010))),
    "'": "\u2018\u2019\u201a\u201b\u2032",
    '"': "\u201c\u201d\u201e\u201f\u2033",
    "-": "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63\uff0d",
}


def data_folder(name: str) -> Path:
    """One of the project's folders. A wheel carries it inside the package; a checkout has it beside."""
    package = Path(__file__).parent.parent
    return package / name if (package / name).is_dir() else package.parent / name


def read_source(path: Path, limits: Limits, place: Place | None = None) -> Source:
    """The text of a file. `place` is where a job names it."""
    return decode(read_bytes(path, limits, place), str(path), place)


def read_bytes(path: Path, limits: Limits, place: Place | None = None) -> bytes:
    """The bytes of a file, whose name may be spelt as only Windows would accept it."""
    try:
        found = _find(path, place)
        if found.is_dir():
            raise JobError(f"{path} is a folder, not a file", place)
        with found.open("rb") as stream:
            return read_stream(stream, str(path), limits, place)
    except PermissionError:
        message = f"{path} cannot be read: permission is denied, or another program has it open"
        raise JobError(message, place) from None
    except (OSError, ValueError) as error:
        raise JobError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}", place) from None


def read_stream(stream: BinaryIO, name: str, limits: Limits, place: Place | None = None) -> bytes:
    """A pipe or a device has no size to ask for, so this counts while it reads."""
    chunks, size = [], 0
    while chunk := stream.read(2**22):
        size += len(chunk)
        if size > limits.file_mb * 2**20:
            raise JobError(f"{name} is larger than {limits.refusal('file_mb')}", place)
        chunks.append(chunk)
    return b"".join(chunks)


def _find(path: Path, place: Place | None) -> Path:
    if path.exists():
        return path
    found = Path()
    parts = Path(str(path).replace("\\", "/")).parts
    for depth, part in enumerate(parts, 1):
        if not (found / part).exists():
            names = sorted(os.listdir(found)) if found.is_dir() else []
            same = [name for name in names if name.casefold() == part.casefold()]
            if len(same) > 1:
                raise JobError(f"{path} could mean {same[0]} or {same[1]}; match its letter case", place)
            if not same:
                # Notepad adds a .txt that Windows then hides.
                longer = [name for name in names if name.casefold().startswith(part.casefold() + ".")]
                hint = f" Did you mean {longer[0]}?" if longer else suggest(part, names)
                folder = "" if depth == len(parts) else f", as there is no folder {found / part}"
                raise JobError(f"the file {path} was not found{folder}{'.' * bool(hint)}{hint}", place)
            part = same[0]
        found /= part
    return found


def decode(data: bytes, name: str, place: Place | None = None) -> Source:
    """Bytes as text: Unicode, or else the code page that they seem to be in."""
    return decode_as(data, name, place)[0]


def decode_as(
    data: bytes, name: str, place: Place | None, page: str | None = None, names: Sequence[str] = ()
) -> tuple[Source, str | None]:
    """The text, and its code page if it is not Unicode. That is `page`, or one in which it holds `names`."""
    for start, inside, kind in _NOT_TEXT:
        if data.startswith(start) and inside in data:
            raise JobError(f"{name} is {kind}, not plain text; save it as text, or a table as CSV", place)
    try:
        text, page = _characters(data, page, names)
        text = tidy(text)
    except UnicodeError:
        if page:
            raise JobError(f"{name} is not text in the encoding {page}", place) from None
        raise JobError(f"{name} is not a text file, or is damaged: it is not valid Unicode", place) from None
    sample = text[:_SAMPLE]
    if "\0" in text or len(_CONTROL.findall(sample)) * 50 > len(sample):
        raise JobError(f"{name} is a binary file, not text", place)
    return Source(name, text), page


def _characters(data: bytes, page: str | None, names: Sequence[str]) -> tuple[str, str | None]:
    encoding = next((e for mark, e in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if encoding:
        odd_end = len(data) % 2 and data.endswith(b"\x1a")
        return (data[:-1] if odd_end else data).decode(encoding), None
    if page and not data.startswith(codecs.BOM_UTF8):
        return data.decode(page), page
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8"), None
    except UnicodeDecodeError:
        from survivpy.files import code_pages
    page = code_pages.by_names(data, names)
    # A UTF-8 file that an older program has added to holds both, and is still mostly UTF-8.
    mixed = data.decode("utf-8", "surrogateescape")
    strays = len(mixed) - len(mixed.encode("utf-8", "ignore").decode("utf-8"))
    if len(data) - len(mixed) < strays or page not in (None, code_pages.WESTERN):
        page = page or code_pages.guess(data)
        return data.decode(page, "replace"), page
    stray = re.compile("[\udc80-\udcff]")
    return stray.sub(lambda s: bytes([ord(s[0]) & 255]).decode(code_pages.WESTERN, "replace"), mixed), None


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    sample = data[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) * 4 > len(sample) and min(even, odd) * 10 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def tidy(text: str) -> str:
    """Text with bare line feeds, and without a byte-order mark or a closing Ctrl-Z."""
    text = text.lstrip("\ufeff")
    # Two returns come from converting a Windows file to Windows twice; \v is Word's line break.
    for end in ("\r\r\n", "\r\n", "\r", "\v", "\x85", "\u2028", "\u2029"):
        text = text.replace(end, "\n")
    body = text.rstrip("\x1a\0 \t\n")
    if not body and "\0" in text:
        return text
    return body + re.split("[\x1a\0]", text[len(body) :], maxsplit=1)[0]


def plain(text: str, keep: str = "") -> str:
    """Typographic spaces, quotes and dashes as their ASCII forms, each in the same position."""
    # On a long text, a scan for each is many times quicker than str.translate.
    for simple, others in _LOOK_ALIKES.items():
        for other in others:
            if other not in keep:
                text = text.replace(other, simple)
    return text
