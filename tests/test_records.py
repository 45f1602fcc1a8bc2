"""The standard library is the reference."""

import copy
import dataclasses
import inspect
import pickle
import typing

import pytest

from survivpy import records, results


def outcome(action, *given):
    try:
        return repr(action(*given))
    except (TypeError, ValueError, AttributeError) as error:
        return "frozen" if isinstance(error, dataclasses.FrozenInstanceError) else "refused"


def dataclass_by(decorator):
    @decorator
    class Bird:
        """A bird."""

        name: str
        mass: float = 1.0
        seen: tuple = dataclasses.field(default_factory=tuple)
        note: str = dataclasses.field(default="", compare=False, repr=False)
        wings: typing.ClassVar[int] = 2

    return Bird


def ringed(bird):
    @dataclasses.dataclass(frozen=True)
    class Ringed(bird):
        ring: int = 0

    return Ringed("a", ring=3)


def marked(bird):
    item = type("Plain", (bird,), {})("a")
    item.mark, item.other = 1, 2
    del item.other
    return vars(item)


@pytest.mark.parametrize(
    "action",
    [
        lambda c: c("a", seen=(1,)),
        lambda c: c(),
        lambda c: c("a", colour=1),
        lambda c: str(inspect.signature(c)),
        lambda c: (c.__match_args__, [f.name for f in dataclasses.fields(c)], c.note, c.__doc__),
        lambda c: (c("a") == c("a", note="x"), c("a") == c("b"), c("a") == ("a", 1.0, ()), hash(c("a"))),
        lambda c: dataclasses.asdict(dataclasses.replace(c("a"), mass=2)),
        lambda c: copy.deepcopy(c("a")),
        lambda c: setattr(c("a"), "other", 1),
        lambda c: delattr(c("a"), "mass"),
        lambda c: setattr(type("Plain", (c,), {})("a"), "mass", 1),
        lambda c: dataclasses.dataclass(type("Thawed", (c,), {})),
        ringed,
        marked,
    ],
)
def test_a_record_is_a_frozen_dataclass(action):
    ours, theirs = dataclass_by(records.record), dataclass_by(dataclasses.dataclass(frozen=True))
    assert outcome(action, ours) == outcome(action, theirs)


def test_a_record_keeps_an_inherited_repr(monkeypatch):
    monkeypatch.setattr(results.Shown, "__repr__", lambda _: "shown")
    assert repr(results.Results()) == "shown"


def tuple_by(base):
    class Span(base):
        first: int
        last: "int | None" = None
        count: int = 1

        @property
        def ends(self):
            return self.first, self.last

    Span.__qualname__ = "Span"
    return Span


@pytest.mark.parametrize(
    "action",
    [
        lambda c: (c(1), c(1, count=3), c(last=2, first=1).ends, c(1).count, c(1) == (1, None, 1)),
        lambda c: c(),
        lambda c: c(1, field1=2),
        lambda c: (c._fields, c.__match_args__, c._make("abc"), c(1)._asdict(), c(1)._replace(last=2)),
        lambda c: c._make("ab"),
        lambda c: c(1)._replace(other=2),
        lambda c: setattr(c(1), "first", 2),
        lambda c: setattr(c(1), "other", 2),
        lambda c: type("Sub", (c,), {})(1)._replace(first=2),
        lambda c: copy.deepcopy(c(1, 2)),
    ],
)
def test_a_named_tuple_is_as_the_standard_one(action):
    assert outcome(action, tuple_by(records.NamedTuple)) == outcome(action, tuple_by(typing.NamedTuple))


def test_defaults_come_last():
    with pytest.raises(TypeError, match="default"):

        class Span(records.NamedTuple):
            first: int = 0
            last: int


def test_a_named_tuple_can_be_sent_to_a_worker():
    from survivpy.language.syntax import Name

    sent = pickle.loads(pickle.dumps(Name("a", 1)))
    assert (type(sent), sent) == (Name, ("a", 1))
