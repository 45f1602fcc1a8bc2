"""Which code page an old text file is in. A wrong guess garbles letters, but never a number."""

import re
from collections.abc import Sequence
from contextlib import suppress

WESTERN = "cp1252"

_LATIN = ("cp1250", "cp1254", "cp1257", "cp850", "mac_roman")
_OTHER = ("cp1251", "cp932", "gb18030", "cp950", "cp949", "euc_jp", "koi8_r", "cp866", "cp1253")
_SAMPLE = 50_000  # bytes of the words that are not ASCII
_WORD = re.compile(rb"[^\x00-\x40]*+")
# What other alphabets look like when taken for Windows-1252, and what other Latin code pages do.
_SIGNS = "¹³¿£¥¾¼±¶¤¢¦¨©¬®¯¸÷†‡ˆ‰‹›˜™‚„"
_NOT_LATIN = re.compile(
    r"[À-ÿ]{4}|(?<![A-Za-z])(?:[À-ÿ][¡-ÿ]|[¡-¿][À-ÿ]|[¡-¿]{4})(?![A-Za-z])|[ƒ\ufffd]|[ˆ‰ŠŒŽ—˜š][^ -~]"
)
_NOT_WESTERN = re.compile(rf"[A-Za-z][{_SIGNS}][A-Za-z]|[¹³£¥¾][a-z]{{2}}")


def by_names(data: bytes, names: Sequence[str]) -> str | None:
    """The code page in which a file holds the accented or non-Latin names that the job looks for."""
    wanted = [name.casefold() for name in names if not name.isascii()]
    for page in (WESTERN, *_OTHER, *_LATIN) if wanted else ():
        text = data[:_SAMPLE].decode(page, "replace").casefold()
        if all(name in text for name in wanted):
            return page
    return None


def guess(data: bytes) -> str:
    """Windows-1252, unless that makes nonsense of the words and another code page does not."""
    words = dict.fromkeys(word for word in _WORD.findall(data[: 20 * _SAMPLE]) if not word.isascii())
    sample = b" ".join(words)[:_SAMPLE]
    western = sample.decode(WESTERN, "replace")
    if _NOT_LATIN.search(western):
        pages = [*_OTHER, *_LATIN]
    elif _NOT_WESTERN.search(western):
        pages = [*_LATIN, *_OTHER]
    else:
        return WESTERN
    from charset_normalizer import from_bytes

    # It needs some length before it will judge a language.
    matches = from_bytes(
        (sample + b" ") * (1 + 200 // len(sample)), cp_isolation=pages, enable_fallback=False
    )
    for match in matches:
        with suppress(UnicodeDecodeError):
            data.decode(match.encoding)
            return str(match.encoding)
    return WESTERN
