"""Builds the syntax tree as the parser reduces, one method to a rule of the grammar."""

import math
from typing import Any

from survivpy.language import syntax as s
from survivpy.language.automaton import Token

_OPERATORS = {
    ".LT.": "<",
    ".LE.": "<=",
    ".GT.": ">",
    ".GE.": ">=",
    ".EQ.": "==",
    ".NE.": "/=",
    ".XOR.": ".NEQV.",
}
_Items = list[Any]


class Slip(Exception):
    """A fault that the grammar lets through, at an offset within the statement."""

    def __init__(self, message: str, at: int) -> None:
        super().__init__(message)
        self.message, self.at = message, at


def _name(token: Token) -> s.Name:
    return s.Name(str(token), token.at)


def _operator(token: Token) -> str:
    text = token.upper()
    return _OPERATORS.get(text, text)


def _real(token: Token) -> float:
    value = float(token.upper().replace("D", "E"))
    if math.isinf(value):
        raise Slip("this number is too large", token.at)
    return value


def _label(token: Token | None) -> int | None:
    if token is None:
        return None
    if not token.isdigit() or len(token) > 9:
        raise Slip("a statement label must be a whole number, such as 10", token.at)
    return int(token)


def _type(token: Token) -> s.Type:
    return {"I": "integer", "L": "logical"}.get(token[0].upper(), "real")  # type: ignore[return-value]


def _text(token: Token | None) -> s.Text:
    return s.Text("", 0) if token is None else s.Text(str(token), token.at)


def _condition(token: Token, arguments: tuple[s.Expression, ...]) -> s.Expression:
    if len(arguments) > 1:
        raise Slip("an IF takes one condition; join several with .AND. or .OR.", token.at)
    return arguments[0]


def _with_bounds(entity: s.Entity, bounds: tuple[s.Expression, ...]) -> s.Entity:
    old = entity.reference
    return (
        entity
        if isinstance(old, s.Indexed)
        else entity._replace(reference=s.Indexed(old.name, bounds, old.at))
    )


class Builder:
    def sequence(self, items: _Items) -> tuple[Any, ...]:
        return tuple(items)

    def binary(self, items: _Items) -> s.Binary:
        left, token, right = items
        return s.Binary(_operator(token), left, right, token.at)

    def unary(self, items: _Items) -> s.Unary:
        return s.Unary(_operator(items[0]), items[1], items[0].at)

    def literal(self, items: _Items) -> s.Constant:
        token = items[0]
        if token.type == "TRUTH":
            return s.Constant(token.upper() == ".TRUE.", token.at)
        if token.isdigit():
            if len(token.lstrip("0")) > 18:
                raise Slip("this integer is too large; add a decimal point to make it a real", token.at)
            return s.Constant(int(token.lstrip("0") or "0"), token.at)
        return s.Constant(_real(token), token.at)

    def name(self, items: _Items) -> s.Name:
        return _name(items[0])

    def indexed(self, items: _Items) -> s.Indexed:
        return s.Indexed(str(items[0]), items[1] if items[1:] else (), items[0].at)

    def section(self, items: _Items) -> s.Section:
        return s.Section(items[0], items[2], items[3], items[1].at)

    def value(self, items: _Items) -> s.Text:
        token = items[0]
        if token.type != "STRING":
            return _text(token)
        return s.Text(token[1:-1].replace(token[0] * 2, token[0]), token.at)

    level = value

    def statement(self, items: _Items) -> s.Statement:
        return s.Statement(_label(items[0]), items[1])

    def assignment(self, items: _Items) -> s.Assignment:
        return s.Assignment(items[0], items[1], items[0].at)

    def assignment_to_if(self, items: _Items) -> s.Assignment:
        return self.assignment([self.indexed(items[:2]), items[2]])

    def jump(self, items: _Items) -> s.Jump:
        return s.Jump(_label(items[1]) or 0, items[0].at)

    def call(self, items: _Items) -> s.Call:
        return s.Call(items[1].upper(), items[2] or (), items[1].at)

    def simple(self, items: _Items) -> s.Word:
        return s.Word("".join(items[0].upper().split()), items[0].at)

    marker = simple

    def heading(self, items: _Items) -> s.Word:
        return s.Word(items[0].type, items[0].at)

    def counted_loop(self, items: _Items) -> s.CountedLoop:
        word, until, variable, first, last, step = items
        return s.CountedLoop(_label(until), _name(variable), first, last, step, word.at)

    def concurrent_loop(self, items: _Items) -> s.ConcurrentLoop:
        word, until, *parts = items
        counters = tuple(part for part in parts if isinstance(part, s.CountedLoop))
        return s.ConcurrentLoop(_label(until), counters, parts[-1], word.at)

    def counter(self, items: _Items) -> s.CountedLoop:
        variable, first, last, step = items
        return s.CountedLoop(None, _name(variable), first, last, step, variable.at)

    def while_loop(self, items: _Items) -> s.WhileLoop:
        return s.WhileLoop(_label(items[1]), items[2], items[0].at)

    def if_then(self, items: _Items) -> s.Branch:
        return s.Branch("IF", _condition(items[0], items[1]), None, items[0].at)

    def one_line_if(self, items: _Items) -> s.Branch:
        return s.Branch("IF", _condition(items[0], items[1]), items[2], items[0].at)

    def else_if(self, items: _Items) -> s.Branch:
        return s.Branch("ELSEIF", items[1], None, items[0].at)

    def typed(self, items: _Items) -> s.Declared:
        word, *attributes, entities = items
        for bounds in attributes:
            if not isinstance(bounds, Token):
                entities = tuple(_with_bounds(entity, bounds) for entity in entities)
        return s.Declared(_type(word), any(isinstance(a, Token) for a in attributes), entities)

    def dimension(self, items: _Items) -> s.Declared:
        return s.Declared(None, False, items[1])

    def constants(self, items: _Items) -> s.Declared:
        return s.Declared(None, True, items[1])

    def entity(self, items: _Items) -> s.Entity:
        return s.Entity(*items)

    def entity_with_data(self, items: _Items) -> s.Entity:
        whole = s.Name(items[0].name, items[0].at)
        return s.Entity(items[0], None, s.DataSet((whole,), items[2], items[1].at))

    def implicit(self, items: _Items) -> s.Implicit:
        return s.Implicit({letter: kind for rule in items[1:] for letter, kind in rule.items()})

    def implicit_rule(self, items: _Items) -> dict[str, s.Type]:
        return dict.fromkeys("".join(items[1:]), _type(items[0]))

    def letters(self, items: _Items) -> str:
        first, last = items[0].upper(), (items[2] or items[0]).upper()
        if len(first) > 1 or len(last) > 1 or first > last:
            raise Slip("IMPLICIT takes single letters or ranges of them, such as A-H", items[0].at)
        return "".join(map(chr, range(ord(first), ord(last) + 1)))

    def data(self, items: _Items) -> s.Data:
        return s.Data(tuple(items))

    def data_set(self, items: _Items) -> s.DataSet:
        return s.DataSet(tuple(items[0]), items[2], items[1].at)

    def data_targets(self, items: _Items) -> _Items:
        targets: _Items = items[0] if items[1:] else []
        targets.append(items[-1])
        return targets

    def implied_loop(self, items: _Items) -> s.ImpliedLoop:
        targets, variable, first, last, step = items
        return s.ImpliedLoop(
            tuple(targets), s.CountedLoop(None, _name(variable), first, last, step, variable.at)
        )

    def data_value(self, items: _Items) -> tuple[s.Expression | None, s.Expression]:
        repeat, _, sign, value = items
        return repeat, value if sign is None else self.unary([sign, value])

    def function(self, items: _Items) -> s.Function:
        dummies = items[1] or ()
        for dummy in dummies:
            if not isinstance(dummy, s.Name):
                raise Slip(
                    "a statement function takes plain names; to set an element, drop DECLARE", dummy.at
                )
        return s.Function(_name(items[0]), dummies, items[2])

    def title(self, items: _Items) -> s.Title:
        return s.Title(_text(items[0]))

    def procedure(self, items: _Items) -> s.Procedure:
        return s.Procedure(_name(items[0]), tuple(items[1:]))

    def option(self, items: _Items) -> s.Option:
        return s.Option(items[0].upper(), items[1] or (), items[0].at)

    def cohort(self, items: _Items) -> s.Cohort:
        return s.Cohort(_real(items[0]))

    def cell(self, items: _Items) -> s.Cell:
        return s.Cell(_real(items[0]), items[1], items[2] or ())

    def braces(self, items: _Items) -> tuple[s.Statement, ...]:
        return tuple(item for item in items if item is not None)

    def parameters(self, items: _Items) -> s.Parameters:
        return s.Parameters(items[0] and items[0].upper(), tuple(items[1:]))

    def family(self, items: _Items) -> s.Family:
        return s.Family(_name(items[0]), items[1] or ())

    def axis(self, items: _Items) -> s.Axis:
        name, extent = items[0] and str(items[0]), items[1]
        return s.Axis(name, None, tuple(extent)) if isinstance(extent, list) else s.Axis(name, extent, ())

    def levels(self, items: _Items) -> _Items:
        return items

    def derived(self, items: _Items) -> s.Derived:
        return s.Derived(*items)

    def variance(self, items: _Items) -> Any:
        return items[0]

    def derived_at(self, items: _Items) -> Any:
        return [_name(items[0]), items[1]]

    def derived_list(self, items: _Items) -> s.DerivedList:
        if items[0] and items[0].upper() == "RANDOM":
            raise Slip("RANDOM belongs after PARAMETERS, not DERIVED", items[0].at)
        found: list[s.Derived] = []
        for item in items[1:]:
            if isinstance(item, s.Derived):
                found.append(item)
            elif isinstance(item, list):
                if not found:
                    raise Slip("AT comes after the derived quantity that it belongs to", item[0].at)
                found[-1] = found[-1]._replace(setting=(*found[-1].setting, (item[0], item[1])))
            elif found and found[-1].variance is None:
                found[-1] = found[-1]._replace(variance=item)
            else:
                raise Slip("VARIANCE comes once, after the derived quantity that it belongs to", item.at)
        return s.DerivedList(items[0] and items[0].upper(), tuple(found))

    def read(self, items: _Items) -> s.Read:
        return s.Read(items[0] and _name(items[0]), items[1])

    def covariate(self, items: _Items) -> s.Covariate:
        return s.Covariate(_name(items[0]), tuple(map(_name, items[1:-1])), items[-1])

    def label(self, items: _Items) -> s.Label:
        return s.Label(items[0], _text(items[1]))

    def retain(self, items: _Items) -> s.Retain:
        return s.Retain(items[0])

    def relation(self, items: _Items) -> s.Relation:
        return s.Relation(tuple(items[::2]), tuple(s.Text(_operator(t), t.at) for t in items[1::2]))

    def formula_rule(self, items: _Items) -> s.Formula | s.Choice:
        formulas = [s.Formula(_name(items[0]), terms, link and _name(link)) for terms, link in items[1::2]]
        joins = tuple(token.at for token in items[2::2])
        return s.Choice(tuple(formulas), joins) if joins else formulas[0]

    def subsets(self, items: _Items) -> s.Indexed:
        return s.Indexed(str(items[0]), (items[1],), items[0].at)

    def random_term(self, items: _Items) -> s.Binary:
        return s.Binary("|", items[0], items[1], items[0].at)

    def components(self, items: _Items) -> s.Components:
        return s.Components(*items)

    def predict(self, items: _Items) -> s.Predict:
        return s.Predict(
            items[0],
            tuple((_name(name), values) for name, values in zip(items[1::2], items[2::2], strict=True)),
        )
