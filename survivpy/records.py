"""Frozen dataclasses and named tuples that cost little to define.

The standard library compiles new source for the methods of each such class, and for ours that took longer
than a small fit. These behave the same, but share their methods. The named tuples that users
meet stay those of `typing`, which other libraries know how to inspect.
"""

import collections
import copy
import dataclasses
import functools
import sys
import types
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

__all__ = ["NamedTuple", "record"]

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def record(cls: type[T]) -> type[T]:
    """As `dataclass(frozen=True)`, except that a `__repr__` which the class inherits is kept."""
    made: Any = dataclasses.dataclass(cls, init=False, repr=False, eq=False)
    options = made.__dataclass_params__  # which `dataclass` consults when it is given a subclass
    options.init = options.eq = options.frozen = True
    names = frozenset(each.name for each in dataclasses.fields(made))
    compared = [each.name for each in dataclasses.fields(made) if each.compare]

    def key(self: Any) -> tuple[Any, ...]:
        return tuple([getattr(self, name) for name in compared])

    def equal(self: Any, other: Any) -> Any:
        return key(self) == key(other) if other.__class__ is self.__class__ else NotImplemented

    def assign(self: Any, name: str, value: Any) -> None:
        if type(self) is cls or name in names:
            raise dataclasses.FrozenInstanceError(f"cannot assign to field {name!r}")
        super(made, self).__setattr__(name, value)

    def delete(self: Any, name: str) -> None:
        if type(self) is cls or name in names:
            raise dataclasses.FrozenInstanceError(f"cannot delete field {name!r}")
        super(made, self).__delattr__(name)

    made.__init__, made.__setattr__, made.__delattr__ = _Initialiser(made), assign, delete
    made.__eq__, made.__hash__ = equal, lambda self: hash(key(self))
    if made.__repr__ is object.__repr__:
        made.__repr__ = lambda self: _shown(self, (f.name for f in dataclasses.fields(made) if f.repr))
    return cls


class _Initialiser:
    """Stands for a record's `__init__` until that is wanted, and then has `dataclasses` write it."""

    def __init__(self, cls: Any) -> None:
        self._cls = cls

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        cls = self._cls
        fields = [(each.name, each.type, copy.copy(each)) for each in dataclasses.fields(cls)]
        twin: Any = dataclasses.make_dataclass(
            cls.__name__, fields, namespace={"__doc__": cls.__doc__}, repr=False, eq=False, frozen=True
        )
        cls.__init__ = twin.__init__
        return twin.__init__.__get__(instance, owner)


def _shown(item: Any, names: Iterable[str]) -> str:
    return f"{type(item).__qualname__}({', '.join(f'{name}={getattr(item, name)!r}' for name in names)})"


class _Tuple(tuple[Any, ...]):
    __slots__ = ()
    _fields: tuple[str, ...]

    @classmethod
    def _make(cls, values: Iterable[Any]) -> Any:
        made = tuple.__new__(cls, values)
        if len(made) != len(cls._fields):
            raise TypeError(f"Expected {len(cls._fields)} arguments, got {len(made)}")
        return made

    def _replace(self, /, **changes: Any) -> Any:
        made = tuple.__new__(type(self), map(changes.pop, self._fields, self))
        if changes:
            raise TypeError(f"Got unexpected field names: {list(changes)!r}")
        return made

    def _asdict(self) -> dict[str, Any]:
        return dict(zip(self._fields, self, strict=True))

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self)

    def __repr__(self) -> str:
        return _shown(self, self._fields)


@functools.cache
def _pattern(length: int) -> Any:
    """A real named tuple, whose constructor and getters serve all others of its length."""
    return collections.namedtuple("Pattern", [f"field{k}" for k in range(length)])


class _NamedTupleType(type):
    def __new__(cls, name: str, bases: tuple[type, ...], body: dict[str, Any]) -> Any:
        if not bases:
            return super().__new__(cls, name, bases, body)
        fields = tuple(body["__annotations__"])
        pattern, defaults = _pattern(len(fields)), {key: body[key] for key in fields if key in body}
        if tuple(defaults) != fields[len(fields) - len(defaults) :]:
            raise TypeError(f"in {name}, a field without a default follows one that has one")
        model = pattern.__new__
        code = model.__code__.replace(co_varnames=("_cls", *fields))
        body["__new__"] = types.FunctionType(code, model.__globals__, "__new__", tuple(defaults.values()))
        body["__new__"].__qualname__ = f"{name}.__new__"
        body |= {key: getattr(pattern, own) for key, own in zip(fields, pattern._fields, strict=True)}
        body |= {"__slots__": (), "__match_args__": fields, "_fields": fields}
        return type(name, (_Tuple,), body)


# From Python 3.14 a class's body no longer holds its annotations.
if TYPE_CHECKING or sys.version_info >= (3, 14):
    from typing import NamedTuple
else:

    class NamedTuple(metaclass=_NamedTupleType):
        pass
