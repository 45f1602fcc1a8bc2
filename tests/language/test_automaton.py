"""Lark, which makes the tables, is the reference for how they are to be run."""

import random
import re

import lark
import pytest

from survivpy.diagnostics import Source
from survivpy.files.text import data_folder
from survivpy.language.automaton import Automaton, Token, Unexpected
from survivpy.language.parser import _STARTS, _grammar
from survivpy.language.scanner import pieces
from survivpy.language.tables import make_tables, opening
from survivpy.limits import DEFAULT_LIMITS

RARE = """
INLINE DECLARE REAL*8, PARAMETER, DIMENSION(2) :: A = 1, B(2) /2*-1.5/; INLINE DECLARE DIMENSION X(0:3, 2);
INLINE DECLARE IMPLICIT DOUBLE PRECISION (A-H, O), INTEGER (I); INLINE DECLARE IMPLICIT NONE;
INLINE DECLARE PARAMETER (N = 3); INLINE DECLARE F(X, Y) = -X**-Y; INLINE DATA (A(I), I=1,5,2), B /N*0, 1/;
INLINE 10 DO 20, I=1,9,2; INLINE DO10I=1,5; INLINE DO WHILE (.NOT. A .OR. 1.EQ.N .and. .true. .neqv. B);
INLINE DO CONCURRENT (I=1:N:2, J=1:2, I /= J); INLINE IF (A) GO TO 10; INLINE IF(1) = 2; INLINE else;
INLINE ELSE IF (A <= B) THEN; INLINE IF (A) THEN; INLINE END IF; 3: {CALL F(A(:, 1:, ::2), G()) | | EXIT};
PARAMETERS POSITIVE A(sex=[f, 'm'], 0:2, 3), B; DERIVED REAL D = A, VARIANCE = 1, AT x = 2; READ t FILE='a';
COVARIATE x(time, sex) = 1, 2; S(1) =; RETAIN = a; 0 < B < 5; COMPONENTS S(1:3) ~ -1 + a:b*c/-2 + x**(2);
S ~ (1 | a) + (x > 2), LINK = log OR SUBSETS(a + b); PREDICT S AT x = 1, 2 AND y = 3; INLINE CYCLE;
"""


class Shapes:
    def __getattr__(self, rule):
        return lambda items: (rule, [(i.type, str(i), i.at) if isinstance(i, Token) else i for i in items])


def shape(tree):
    if isinstance(tree, lark.Tree):
        return str(tree.data), [shape(child) for child in tree.children]
    return tree and (tree.type, tree.value, tree.start_pos)


def statements():
    jobs = [RARE, *(path.read_text("utf-8") for path in sorted(data_folder("examples").glob("*.srv")))]
    texts = [piece.text for job in jobs for piece in pieces(Source("", job), [], DEFAULT_LIMITS)]
    return list({re.sub(r"\d+", "1", text): text for text in texts}.values())


def damaged(texts, count):
    rng, split = random.Random(0), [re.findall(r"\w+|\s+|.", text) for text in texts]
    spare = [*sorted({word for words in split for word in words}), *"ıİſ\u212aé?\n" * 5, *"(),=:*/ " * 30]
    for _ in range(count):
        words = list(rng.choice(split))
        k = rng.randrange(len(words))
        words[k : k + rng.choice([0, 1, 1, 99])] = rng.sample(spare, rng.randrange(2))
        yield rng.choice([str, str.lower])("".join(words))


def test_trees_and_the_places_of_errors_are_those_of_lark():
    reference = lark.Lark(_grammar(), parser="lalr", start=_STARTS)
    ours, texts, parsed = Automaton(make_tables(_grammar(), _STARTS), Shapes()), statements(), set()
    for text in [*texts, "", "ınlıne İf (a) exıt", *damaged(texts, 3000)]:
        for start in _STARTS:
            try:
                expected = shape(reference.parse(text, start))
                parsed.add(text)
            except lark.UnexpectedInput as error:
                ended = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
                expected = len(text) if ended else error.pos_in_stream
            try:
                found = ours.parse(text, start)
            except Unexpected as error:
                found = error.at
            assert found == expected, (start, text)
    assert parsed.issuperset(texts)


@pytest.mark.parametrize(
    ("pattern", "first"),
    [
        (r"DO(\b|(?=[^(|]))", "DO"),
        (r"LABELS?\b", "LABEL"),
        (r"AB+C", "AB"),
        (r"END\s*IF", "END"),
        (r"\.(TRUE|FALSE)\.", "."),
        (r"A\|B", "A"),
        (r"DOUBLE|(REAL)", ""),
        (r"A\(|B\)", ""),
        (r"A[(]|B[)]", ""),
        (r"A?B", ""),
        (r"\s+", ""),
    ],
)
def test_an_opening_is_claimed_only_if_every_match_has_it(pattern, first):
    assert opening(pattern) == first
