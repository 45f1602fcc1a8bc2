"""Compiles expressions to closures that compute numbers on the spot and build nodes for the rest."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from survivpy.diagnostics import JobError, Place, counted, listed, suggest
from survivpy.fortran import arithmetic
from survivpy.fortran.arithmetic import INTRINSICS
from survivpy.fortran.array_functions import ARRAY_FUNCTIONS, Call
from survivpy.fortran.references import Code, known_integer, reference
from survivpy.fortran.scope import Scope, Symbol
from survivpy.fortran.type_rules import binary, common_type, convert, lift, unary
from survivpy.graph.nodes import combine
from survivpy.language import syntax as s

_DEEPEST = 40  # closures call one another no deeper than this
_DEEPEST_FUNCTION = 600  # nor than this through statement functions, to stay within Python's stack
_FORWARD_FUNCTIONS = 12  # in a chain of statement functions that each call a later one
_TYPES: dict[type, s.Type] = {int: "integer", float: "real", bool: "logical"}
_REDUCTIONS = {"SUM": "+", "PRODUCT": "*"}
_OF_ARRAYS = {"SIZE", *_REDUCTIONS, *ARRAY_FUNCTIONS}
# What each part of a long statement counts for against the limit on statements, in step with its time.
_PLAIN_COST, _CALL_COST = 0.5, 1.0


class Expressions:
    """Compiles the expressions of one statement, which starts at `place`.

    With `levels`, a subscript may be the name of a level, as in a constraint.
    """

    def __init__(
        self,
        scope: Scope,
        place: Place,
        levels: bool = False,
        dummies: Mapping[str, Symbol] | None = None,
        calling: tuple[str, ...] = (),
    ) -> None:
        self.scope, self.place, self.levels = scope, place, levels
        self.dummies, self.calling = dummies or {}, calling
        self.coefficients = False  # whether quoted text may name a formula's coefficient
        self.cost = 0.0  # of one run of all that has been compiled

    def compile(self, root: s.Expression) -> Code:
        """Works through the tree with a stack. Deep parts are set aside, to be computed first."""
        early: list[tuple[list[Any], Callable[[], Any]]] = []
        todo: list[tuple[s.Expression, int]] = [(root, -1)]
        done: list[Code] = []
        deepest = 0
        while todo:
            node, count = todo.pop()
            if count < 0 and type(node) is not s.Constant and (children := self._children(node)):
                todo.append((node, len(children)))
                todo += [(child, -1) for child in reversed(children)]
                continue
            parts: list[Code] = []
            if count > 0:
                parts, done[-count:] = done[-count:], ()
            code = self._node(node, parts)
            if code.depth > _DEEPEST and todo:
                slot: list[Any] = [None]
                early.append((slot, code.run))
                deepest = max(deepest, code.depth)
                self.cost += 2 * _DEEPEST  # deep calls are slower than shallow ones
                code = code._replace(run=lambda slot=slot: slot[0], depth=1, shape=None)  # type: ignore[misc]
            done.append(code)
        result = self._plain(done)[0]
        if not early:
            return result

        def after_early(last: Callable[[], Any]) -> Callable[[], Any]:
            def run() -> Any:
                for slot, part in early:
                    slot[0] = part()
                return last()

            return run

        positions = result.positions and after_early(result.positions)
        depth = 1 + max(deepest, result.depth)
        return result._replace(run=after_early(result.run), depth=depth, positions=positions, shape=None)

    def number(self, root: s.Expression, arrays: bool = False) -> Code:
        """An integer or real expression, as reals."""
        return self.convert(self.scalar(root) if not arrays else self.compile(root), "real")

    def scalar(self, root: s.Expression) -> Code:
        code = self.compile(root)
        if code.array:
            raise self.not_single(root, "this is a whole array or a section, where one value is needed")
        return code

    def not_single(self, root: s.Expression, otherwise: str) -> JobError:
        """The error for an expression that gives many values, naming the array to blame if there is one."""
        nodes = [root]
        for node in nodes:
            if isinstance(node, s.Name) and (symbol := self._symbol(node.name)) and symbol.axes:
                message = f"{node.name} is a whole array, and one value is needed here: give it a subscript"
                if symbol is self.scope.cells:
                    message = (
                        "P is the array of cell probabilities, P(cell, cohort); give a variable another name"
                    )
                return JobError(message, self.place.plus(node.at))
            if not (isinstance(node, s.Indexed) and node.name.upper() in _OF_ARRAYS - {"MERGE"}):
                nodes += s.children(node)
        return JobError(otherwise, self.place.plus(root.at))

    def integer(self, root: s.Expression, what: str) -> int:
        code = self.scalar(root)
        if code.type != "integer":
            raise JobError(f"{what} must be an integer", code.place)
        return known_integer(code.run(), what, code.place)

    def convert(self, code: Code, kind: s.Type, implicit: str | None = None) -> Code:
        self.cost += _CALL_COST * (code.type != kind and not code.literal)
        return convert(self.scope, code, kind, implicit)

    def _symbol(self, name: str) -> Symbol | None:
        symbol = self.dummies.get(name.upper()) or self.scope.symbols.get(name.upper())
        if symbol and symbol.fault:
            raise symbol.fault
        return symbol

    def _children(self, node: s.Expression) -> Sequence[s.Expression]:
        symbol = self._symbol(node.name) if type(node) is s.Indexed else None
        children = s.children(node)
        if symbol and len(symbol.axes) == len(children) and any(axis.levels for axis in symbol.axes):
            return [self._level(symbol, k, child) or child for k, child in enumerate(children)]
        return children

    def _level(self, symbol: Symbol, dimension: int, node: s.Expression | None) -> s.Expression | None:
        """A subscript with the names of levels replaced by their numbers."""
        axis = symbol.axes[dimension]
        if isinstance(node, s.Section):
            first, last = (self._level(symbol, dimension, end) for end in (node.first, node.last))
            return node._replace(first=first, last=last)
        if isinstance(node, s.Text):
            level = node.value
        elif (
            self.levels and isinstance(node, s.Name) and (axis.find(node.name) or not self._symbol(node.name))
        ):
            level = node.name
        elif self.levels and isinstance(node, s.Constant) and any(name.isdigit() for name in axis.levels):
            level = str(node.value)
        else:
            return node
        index = axis.find(level)
        if index is None and axis.levels:
            message = f"{symbol.name} has no level {level} here, only {listed(axis.levels)}."
            raise JobError(message + suggest(level, axis.levels), self.place.plus(node.at))
        return s.Constant(index, node.at) if index else node

    def _node(self, node: s.Expression, parts: list[Code]) -> Code:
        place = self.place.plus(node.at)
        if type(node) is s.Binary:
            self.cost += _PLAIN_COST if node.operator in ("+", "-", "*") else _CALL_COST
            return binary(self.scope, node.operator, self._plain(parts), place)
        if type(node) is s.Constant:
            value = node.value
            return Code(lambda: value, _TYPES[type(value)], place, literal=True)
        if type(node) is s.Name:
            if node.name.upper() in self.scope.functions and node.name.upper() not in self.dummies:
                raise JobError(f"{node.name} is a statement function, and needs its arguments", place)
            return reference(
                self.scope, self._symbol(node.name) or self.scope.variable(node.name, place), (), place
            )
        if type(node) is s.Indexed:
            return self._indexed(node, parts, place)
        if type(node) is s.Unary:
            self.cost += _CALL_COST if node.operator == ".NOT." else _PLAIN_COST
            return unary(self.scope, node.operator, self._plain(parts)[0], place)
        if type(node) is s.Section:
            given = iter(parts)
            runs = [end and next(given).run for end in (node.first, node.last, node.step)]
            kind: s.Type = "integer" if all(p.type == "integer" and not p.array for p in parts) else "real"
            depth = 2 + max([p.depth for p in parts], default=0)
            return Code(lambda: [run and run() for run in runs], kind, place, depth=depth, section=True)
        if self.coefficients and type(node) is s.Text and ":" in node.value:
            leaf = self.scope.graph.leaf("COEFFICIENT", "".join(node.value.upper().split()))
            return Code(lambda: leaf, "real", place)
        raise JobError(
            "quoted text can only name a level of a family's axis or, in DERIVED, a coefficient "
            "such as 'PHI:mass'",
            place,
        )

    def _plain(self, parts: list[Code]) -> list[Code]:
        for part in parts:
            if part.section:
                advice = ". A coefficient's name goes in quotes, as in 'PHI:mass'" * self.coefficients
                raise JobError(f"a range with : can only be the subscript of an array{advice}", part.place)
        return parts

    def _indexed(self, node: s.Indexed, parts: list[Code], place: Place) -> Code:
        name = node.name
        key, symbol = name.upper(), self._symbol(name)
        if symbol and symbol.axes and parts:
            self.cost += _PLAIN_COST * (1 if len(parts) < 3 else len(parts))
            return reference(self.scope, symbol, parts, place)
        self._plain(parts)
        self.cost += _CALL_COST * max(len(parts), 1)
        if key in self.scope.functions:
            return self._statement_function(key, parts, place)
        if key == "SIZE" or key in _REDUCTIONS:
            return self._of_array(key, parts, place)
        if key in ARRAY_FUNCTIONS and not (symbol and symbol.role == "parameter"):
            whole = self._symbol(first.name) if parts and type(first := node.arguments[0]) is s.Name else None
            return ARRAY_FUNCTIONS[key](Call(self.scope, key, parts, place, whole))
        # With a parameter named GAMMA, GAMMA(2) is a slip and not the gamma function.
        if key in INTRINSICS and not (
            symbol and symbol.role == "parameter" and common_type(parts) == "integer"
        ):
            return self._intrinsic(key, parts, place)
        if key == "S" and not symbol:
            raise JobError("there is no S: numbered parameters need NPAR=n on PROC MODEL", place)
        if symbol and (symbol.typed or symbol.role != "variable"):
            raise JobError(f"{name} is a single value, so it takes no subscript", place)
        known = [*(v.name for v in self.scope.symbols.values() if v.axes), *self.scope.functions, *INTRINSICS]
        near = (
            " The natural logarithm is LOG." if key == "LN" else suggest(name, [*known, *sorted(_OF_ARRAYS)])
        )
        advice = near or f" An array is declared as in INLINE DECLARE REAL*8 {name}(10);"
        raise JobError(f"{name} is neither a declared array nor a function.{advice}", place)

    def _intrinsic(self, name: str, parts: list[Code], place: Place) -> Code:
        function, arity, result, integers_only = INTRINSICS[name]
        if len(parts) != arity and (arity or len(parts) < 2):
            wanted = counted(arity, "argument") if arity else "two or more arguments"
            raise JobError(f"{name} takes {wanted}, not {len(parts)}", place)
        given = common_type(parts)
        if integers_only and given != "integer":
            raise JobError(f"{name} takes integers", place)
        finish = arithmetic.whole if (result or given) == "integer" else arithmetic.real
        return lift(self.scope, lambda *values: finish(function(*values)), parts, result or given, place)

    def _of_array(self, name: str, parts: list[Code], place: Place) -> Code:
        if not parts or not parts[0].array or len(parts) > 1 + (name == "SIZE"):
            raise JobError(f"{name} takes one array, or a section of one such as A(1:3)", place)
        array, depth = parts[0], 2 + max(part.depth for part in parts)

        def size() -> int:
            shape = array.shape() if array.shape else array.run().shape
            if not parts[1:]:
                return math.prod(shape)
            dimension = parts[1].run()
            if type(dimension) is not int or not 1 <= dimension <= len(shape):
                raise JobError(f"this array has {counted(len(shape), 'dimension')}", parts[1].place)
            return int(shape[dimension - 1])

        if name == "SIZE":
            return Code(size, "integer", place, depth=depth)
        kind, op = common_type(parts), _REDUCTIONS[name]

        def total() -> Any:
            late = array.symbol.late if array.symbol and array.positions and op == "+" else None
            if late and (found := late.total(array.positions().ravel())) is not None:  # type: ignore[misc]
                return found
            values = array.run().ravel("F").tolist()
            self.scope.spend(len(values) / 2, place)
            # Python's integers would grow without end where Fortran's overflow.
            return combine(op, [*map(arithmetic.real, values)] if kind == "integer" else values)

        code = Code(total, kind, place, depth=depth)
        return lift(self.scope, arithmetic.whole, [code], kind, place) if kind == "integer" else code

    def _statement_function(self, key: str, parts: list[Code], place: Place) -> Code:
        scope = self.scope
        if key in self.calling:
            raise JobError(f"the statement function {key} is defined in terms of itself", place)
        if key not in scope.function_code and len(self.calling) < _FORWARD_FUNCTIONS:
            compile_function(scope, key, self.calling)
        dummies, body, cost = scope.function_code.get(key, (None, None, None))
        if body is None or body.depth > _DEEPEST_FUNCTION:
            raise JobError("statement functions call one another too deeply here", place)
        if len(parts) != len(dummies):
            raise JobError(f"{key} takes {counted(len(dummies), 'argument')}, not {len(parts)}", place)
        for part, dummy in zip(parts, dummies, strict=True):
            if (part.type, dummy.type) == ("real", "integer"):
                raise JobError(
                    f"this is a real, but the argument {dummy.name} of {key} is an integer", part.place
                )

        def call(*values: Any) -> Any:
            scope.spend(cost, place)
            for dummy, value in zip(dummies, values, strict=True):
                dummy.store[0] = value
            return body.run()

        arguments = [self.convert(part, dummy.type) for part, dummy in zip(parts, dummies, strict=True)]
        code = lift(scope, call, arguments, body.type, place) if parts else Code(call, body.type, place)
        return code._replace(depth=code.depth + body.depth)


def compile_function(scope: Scope, key: str, calling: tuple[str, ...] = ()) -> None:
    function, place = scope.functions[key]
    dummies = [Symbol(d.name, scope.type_of(d.name, place.plus(d.at)), place) for d in function.dummies]
    inner = Expressions(scope, place, False, {d.name.upper(): d for d in dummies}, (*calling, key))
    declared = key in scope.symbols and scope.symbols[key].typed
    kind = scope.type_of(key, place.plus(function.name.at))
    body = inner.convert(inner.scalar(function.body), kind, None if declared else function.name.name)
    scope.function_code[key] = dummies, body, 1 + inner.cost
