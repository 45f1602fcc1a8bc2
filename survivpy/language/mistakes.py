"""Says what is wrong with a statement that does not parse, in the job's own terms."""

import re

from survivpy.diagnostics import suggest

MODEL_WORDS = ("COHORT", "INLINE", "LABELS", "PARAMETERS", "DERIVED", "READ", "COVARIATE")
FIT_WORDS = ("INITIAL", "CONSTRAINTS", "RETAIN", "PREDICT", "COMPONENTS")
KEYWORDS = ("PROC", *MODEL_WORDS, *FIT_WORDS)
MISSING_SEMICOLON = "a ; is missing at the end of this statement"

_FORTRAN_WORDS = ("DECLARE", "ENDDO", "ENDIF", "ELSE", "CONTINUE", "CYCLE", "EXIT", "CALL", "GOTO", "DO")
DECLARING_WORDS = ("REAL", "INTEGER", "LOGICAL", "DOUBLE", "DIMENSION", "IMPLICIT", "PARAMETER", "DATA")
_NEXT_STATEMENT = rf"(?i)[\d.]+\s*:|({'|'.join(KEYWORDS)})\b|[A-Z]\w*\s*(\([^()]*\))?\s*[=<>~]"
_ACTION = r"(?:^INLINE\s|[{|])\s*(?:\d+\s+)?(?:IF\s*\(.*\)\s*)?"

_ONLY_FORMULAS = (
    "only formulas can be joined by OR, and in Fortran it is .OR.; "
    "give other constraints a PROC ESTIMATE each"
)

# Each pattern is searched for in the statement, and its last group marks the place.
_USUAL = (
    (
        _ACTION + r"(WRITE|PRINT|READ|OPEN|CLOSE|FORMAT|REWIND)\b(?!\s*=)",
        "a job cannot do input or output in Fortran",
    ),
    (
        _ACTION + r"(STOP|RETURN|PAUSE)\b(?!\s*[=(])",
        "{} is not available; use IF, EXIT or GO TO a later label",
    ),
    (
        r"^INLINE\s+(?:DECLARE\s+)?(COMMON|EQUIVALENCE|EXTERNAL|SAVE|CHARACTER|COMPLEX|INCLUDE)\b(?!\s*[=(])",
        "{} is not among the Fortran declarations that a job may use",
    ),
    (rf"^INLINE\s+({'|'.join(DECLARING_WORDS)})\b(?!\s*[=(])", "a declaration starts with INLINE DECLARE"),
    (r"^INLINE\s+DECLARE\s+(\w+)\s*=", "this is an assignment, so it starts with INLINE, without DECLARE"),
    (_ACTION + r"(GO\s*TO)\s*\(", "a computed GO TO is not available; use IF"),
    (_ACTION + r"(END)\s*(?:$|[|}])", "END must say what it ends: END DO or END IF"),
    (_ACTION + r"(IF)\s*\(.*\)\s*\d+\s*,\s*\d+\s*,", "an arithmetic IF is not available; use IF and ELSE IF"),
    (r"=\s*(\(/)", "an array constructor is not available; give an array its values with DATA"),
    (
        r"^(\w+)\s*\([^~]*\)\s*~",
        "a formula sets a whole family. For terms in one group alone, multiply them by a "
        "comparison with its name, "
        "as in {} ~ group + (group == male):time; a value fixed with = overrides the formula",
    ),
    (r"^\w+\s*~.*(\.OR\.)", "write OR between formulas, without dots"),
    (
        r"^(\w+)\s*~[^~]*\bOR\s+\w+\s*(~)",
        "name the family once, as in {} ~ 1 OR time; another takes a new statement",
    ),
    (
        r"\bSUBSETS\s*\((?:[^(),]|\([^()]*\))*(,)",
        "in SUBSETS, terms are joined by +, as in SUBSETS(group + time)",
    ),
    (r"^(?!PROC|INLINE)[A-Z][^~]*[=<>][^~]*\s(OR)\s[^~]*$", _ONLY_FORMULAS),
    (r"^DERIVED\b[^=]*=[^('\"]*?\b([A-Z]\w*):", "a coefficient's name goes in quotes, as in '{}:mass'"),
    (r"^PREDICT\b(?!.*\bAT\b.*=)()", "write PREDICT PHI AT mass = 100, 120, with AND between covariates"),
    (r"^INLINE\s+DO\s+CONCURRENT\b(?![^|]*\([^|]*=[^|]*:)()", "write DO CONCURRENT (I = 1:N), with a colon"),
    (r"^COHORT\s*=\s*(-)", "a cohort's size cannot be negative"),
    (r"^(?:COHORT\s*=\s*)?\d+(,)\d+\s*(?::|$)", "write a count without commas: 1250, or 12.5"),
    (r"^(-)\s*[\d.]+\s*:", "a count cannot be negative"),
    (r"^COHORT\b\s*+(?!=)()", "COHORT is followed by = and its size, as in COHORT = 100"),
    (r"^READ\b(?!.*FILE\s*=)()", "READ needs a file, as in READ FILE='surveys.csv'"),
    (r"^PROC\s*$()", "PROC is followed by the name of a procedure, such as MODEL"),
    (r"^[\d.]+\s*+(?![:\d.])()(?!.*[=<>:])", "a cell is a count, a colon and a probability, as in 30: S(1)"),
)

_CHARACTERS = {
    "^": "write a power as **, not ^",
    "[": "use round brackets here, not square ones",
    "]": "use round brackets here, not square ones",
    "!": "! has no meaning here: a comment is /* ... */, and 'not equal' is .NE. or /=",
    "#": "# has no meaning here: a comment is /* ... */",
    "&": "& has no meaning here: a statement may span lines as it is, and 'and' is .AND.",
    "%": "% has no meaning here: a remainder is MOD(a, b)",
    "'": "this quote is never closed, or has no place here",
    '"': "this quote is never closed, or has no place here",
}


def explain(text: str, at: int, in_fit: bool) -> tuple[str, int]:
    """The message and its offset, for a statement whose parse stopped at `at`."""
    if (closer := text.find("*/")) >= 0 and at <= closer + 1:
        return "this */ closes no comment", closer
    first = _first_word(text, in_fit)
    if first:
        return first, 0
    for pattern, message in _USUAL:
        if found := re.search(pattern, text[:2000], re.IGNORECASE | re.DOTALL):
            group = found.lastindex or 1
            return message.format(found[1].upper()), found.start(group)
    before, rest = text[:at].rstrip(), text[at:]
    if rest.startswith(":") and (count := re.search(r"(?<=:)\s+[\d.]+$", before[-200:])):
        return MISSING_SEMICOLON, len(before) - len(count[0])
    if before and re.match(_NEXT_STATEMENT, rest) and not _unbalanced(before) and _may_end(text, at, in_fit):
        return MISSING_SEMICOLON, len(before)
    if rest[:1] in _CHARACTERS:
        return _CHARACTERS[rest[0]], at
    if re.match(r"\d,\d", text[at - 1 : at + 2]) and not _unbalanced(before):
        return "write a decimal point, not a comma", at
    if text[:4].upper() == "PROC" and (line := re.search(r"\s*\n\s*\w+\s*$", before[-200:])):
        return MISSING_SEMICOLON, len(before) - len(line[0])
    if text[:4].upper() == "PROC":
        return "options are written as NOVAR NAME=a, between spaces; a value with spaces needs quotes", at
    return _unbalanced(text) or _misspelt(before) or _out_of_place(before, rest, at)


def _may_end(text: str, at: int, in_fit: bool) -> bool:
    """Whether what follows is a new statement, and not the rest of a misspelt one such as `DOO I=1,5`."""
    return in_fit or not re.fullmatch(r"INLINE\s+(DECLARE\s+)?(\d+\s+)?\w+\s*", text[:at], re.IGNORECASE)


def _first_word(text: str, in_fit: bool) -> str | None:
    found = re.match(r"[A-Za-z]+\b", text)
    word = found[0].upper() if found else ""
    if in_fit and (word in MODEL_WORDS or re.match(r"[\d.]+\s*:", text)):
        return f"{word or 'a cell'} belongs in PROC MODEL, before its first fit"
    if not in_fit and word in FIT_WORDS:
        return f"{word} belongs after PROC ESTIMATE"
    if not word or word in KEYWORDS:
        return None
    if word in ("MODEL", "ESTIMATE", "TITLE", "TEST", "SIMULATE", "STUDY", "STOP"):
        return f"a procedure starts with PROC: write PROC {word}"
    if not in_fit and word in (*_FORTRAN_WORDS, *DECLARING_WORDS[:-2], "IF", "END"):
        return "a Fortran statement needs INLINE before it"
    if not in_fit and "~" in text:
        return "a formula belongs after PROC ESTIMATE"
    if not re.match(r"\w+\s*[=(<>~]", text):
        return f"no statement starts with {word}.{suggest(word, KEYWORDS)}"
    return None


def _unbalanced(text: str) -> tuple[str, int] | None:
    opened: list[tuple[str, int]] = []
    for found in re.finditer(r"[(){}]", text):
        mark = found[0]
        if mark in "({":
            opened.append((mark, found.start()))
        elif mark == "}" and not any(m == "{" for m, _ in opened):
            return "this } closes nothing: there is no { before it", found.start()
        elif mark == ")" and (not opened or opened[-1][0] != "("):
            return "this ) closes nothing: there is no ( left open before it", found.start()
        elif mark == "}" and opened[-1][0] == "(":
            break
        else:
            opened.pop()
    if not opened:
        return None
    if opened[-1][0] == "(":
        return "this ( is never closed", opened[-1][1]
    return "this { is never closed. Inside braces, statements are separated by | and not by ;", opened[-1][1]


def _misspelt(before: str) -> tuple[str, int] | None:
    found = re.fullmatch(r"INLINE\s+(DECLARE\s+)?(?:\d+\s+)?([A-Z]\w*)", before, re.IGNORECASE)
    near = found and suggest(found[2], DECLARING_WORDS if found[1] else _FORTRAN_WORDS)
    if found and near:
        return f"no Fortran statement starts with {found[2]}.{near}", found.start(2)
    return None


def _out_of_place(before: str, rest: str, at: int) -> tuple[str, int]:
    if re.match(_ACTION + r"(ELSE\s*)?IF\s*\(", before, re.IGNORECASE):
        if rest.startswith("=") and _unbalanced(before):
            return "compare with .EQ. or ==, not with =", at
        if not rest and before.endswith(")"):
            return "an IF needs THEN, or a statement, after its condition", len(before)
    if not rest:
        return "the statement ends too soon: something is missing here", len(before)
    if re.match(r"[\w(]", rest[0], re.ASCII) and re.match(r"[\w).]", before[-1:]):
        return "something is missing before this: an operator such as *, a comma or a ;", at
    word = re.match(r"\w{1,30}|\*\*|.", rest, re.DOTALL)
    shown = word[0] if word and word[0].isprintable() else f"the character U+{ord(rest[0]):04X}"
    return f"{shown} is out of place here", at
