"""A statement made from the pattern of an earlier one is the tree that parsing it would give."""

import pytest

from survivpy.diagnostics import Place, Source
from survivpy.language.parser import parse_statement
from survivpy.language.reuse import ModelParser
from survivpy.language.scanner import Piece
from survivpy.limits import DEFAULT_LIMITS


@pytest.mark.parametrize(
    "form",
    [
        "#: S(#)",
        "#: Q(#,#,#,#)",
        "#: 1 - SUM(Q(#,#,2:5,:))",
        "#: MAX(#,S(#),#)/(#)*Q(-3,#,1.5,#)",
        "#: X {DO I=1,#,2|X=X*Q(I,#)|END DO}",
    ],
)
def test_numbers_are_put_in_their_places(form):
    parser = ModelParser(DEFAULT_LIMITS, [])
    for first in (1, 2, 10, 27):
        text = form.replace("{", "{{").replace("}", "}}").replace("#", "{}").format(*range(first, first + 8))
        piece = Piece(text, Place(Source("job", text)), None)
        assert repr(parser.parse(piece)) == repr(parse_statement(piece, "model_statement", DEFAULT_LIMITS))
    assert len(parser.by_pattern) == 2  # one for each width
