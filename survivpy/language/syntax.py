"""The syntax tree. `at` is an offset within the statement, so that equal statements can share one tree."""

from typing import Literal, NamedTuple

Type = Literal["real", "integer", "logical"]


class Constant(NamedTuple):
    value: float | int | bool
    at: int


class Text(NamedTuple):
    """A quoted level or the value of an option."""

    value: str
    at: int


class Name(NamedTuple):
    name: str
    at: int


class Indexed(NamedTuple):
    """An array element, an array section or a function call."""

    name: str
    arguments: tuple["Expression", ...]
    at: int


class Section(NamedTuple):
    first: "Expression | None"
    last: "Expression | None"
    step: "Expression | None"
    at: int


class Unary(NamedTuple):
    operator: str
    operand: "Expression"
    at: int


class Binary(NamedTuple):
    operator: str
    left: "Expression"
    right: "Expression"
    at: int


Expression = Constant | Text | Name | Indexed | Section | Unary | Binary
Reference = Name | Indexed


def children(expression: Expression) -> tuple[Expression, ...]:
    if type(expression) is Binary:
        return expression.left, expression.right
    if type(expression) is Indexed:
        return expression.arguments
    if type(expression) is Unary:
        return (expression.operand,)
    if type(expression) is Section:
        return tuple(e for e in (expression.first, expression.last, expression.step) if e is not None)
    return ()


# Executable statements. Blocks are left flat, since one may open in one cell's braces and close in another's.


class Assignment(NamedTuple):
    target: Reference
    value: Expression
    at: int


class CountedLoop(NamedTuple):
    until: int | None
    variable: Name
    first: Expression
    last: Expression
    step: Expression | None
    at: int


class ConcurrentLoop(NamedTuple):
    until: int | None
    counters: tuple[CountedLoop, ...]
    mask: Expression | None
    at: int


class WhileLoop(NamedTuple):
    until: int | None
    condition: Expression | None
    at: int


class Branch(NamedTuple):
    """IF ... THEN, ELSE IF ... THEN, or a one-line IF with its action."""

    word: Literal["IF", "ELSEIF"]
    condition: Expression
    action: "Action | None"
    at: int


class Jump(NamedTuple):
    label: int
    at: int


class Call(NamedTuple):
    name: str
    arguments: tuple[Expression, ...]
    at: int


class Word(NamedTuple):
    """A statement of one keyword, in capitals and without spaces: ENDDO, EXIT, LABELS."""

    word: str
    at: int


Action = Assignment | CountedLoop | ConcurrentLoop | WhileLoop | Branch | Jump | Call | Word


class Statement(NamedTuple):
    label: int | None
    action: Action


# Declarations


class Entity(NamedTuple):
    reference: Reference
    value: Expression | None
    data: "DataSet | None" = None


class Declared(NamedTuple):
    """A type statement, DIMENSION or PARAMETER."""

    type: Type | None
    constant: bool
    entities: tuple[Entity, ...]


class Implicit(NamedTuple):
    """The type of each first letter named; none at all for IMPLICIT NONE."""

    types: dict[str, Type]


class ImpliedLoop(NamedTuple):
    targets: tuple["Reference | ImpliedLoop", ...]
    loop: CountedLoop


class DataSet(NamedTuple):
    targets: tuple[Reference | ImpliedLoop, ...]
    values: tuple[tuple[Expression | None, Expression], ...]  # (repeat count, value)
    at: int


class Data(NamedTuple):
    sets: tuple[DataSet, ...]


class Function(NamedTuple):
    name: Name
    dummies: tuple[Name, ...]
    body: Expression


# Statements of PROC MODEL


class Cohort(NamedTuple):
    size: float


class Cell(NamedTuple):
    animals: float
    probability: Expression | None
    statements: tuple[Statement, ...]


class Axis(NamedTuple):
    name: str | None
    extent: Expression | None
    levels: tuple[Text, ...]


class Family(NamedTuple):
    name: Name
    axes: tuple[Axis, ...]


class Parameters(NamedTuple):
    kind: str | None
    families: tuple[Family, ...]


class Derived(NamedTuple):
    family: Family
    value: Expression | None
    variance: Expression | None = None
    setting: tuple[tuple[Name, Expression], ...] = ()


class DerivedList(NamedTuple):
    kind: str | None
    items: tuple[Derived, ...]


class Read(NamedTuple):
    name: Name | None
    file: Text


class Covariate(NamedTuple):
    name: Name
    axes: tuple[Name, ...]
    values: tuple[Expression, ...]


class Label(NamedTuple):
    target: Reference
    text: Text


# Procedures and the statements of a fit


class Title(NamedTuple):
    text: Text


class Option(NamedTuple):
    name: str
    values: tuple[Text, ...]
    at: int


class Procedure(NamedTuple):
    name: Name
    options: tuple[Option, ...]


class Relation(NamedTuple):
    """A chain such as `S(2) = S(1)` or `0 < B < 5`, with one operator fewer than sides."""

    sides: tuple[Expression, ...]
    operators: tuple[Text, ...]


class Formula(NamedTuple):
    family: Name
    terms: Expression
    link: Name | None = None


class Choice(NamedTuple):
    """Formulas for one family, and where each OR between them stands."""

    formulas: tuple[Formula, ...]
    joins: tuple[int, ...]


class Components(NamedTuple):
    target: Reference
    terms: Expression


class Predict(NamedTuple):
    target: Reference
    settings: tuple[tuple[Name, tuple[Expression, ...]], ...]  # each covariate, and its values


class Retain(NamedTuple):
    fit: Text
