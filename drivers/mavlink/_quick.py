"""Quicker constructors for the messages that a link makes most often."""

from collections.abc import Callable
from dataclasses import field, fields, make_dataclass
from typing import Any, ParamSpec, TypeVar, cast

_P = ParamSpec("_P")
_M = TypeVar("_M")


def quick(constructor: Callable[_P, _M]) -> Callable[_P, _M]:
    """Makes the very same frozen, slotted dataclass as `constructor`, in half the time.

    A frozen class pays a call for each field that it sets. So a subclass that allows assignment is filled in
    instead, and then turns into its parent.
    """
    kind = cast(Any, constructor)
    assert not hasattr(kind, "__post_init__")

    def freeze(message: Any) -> None:
        message.__class__ = kind

    layout = [(each.name, each.type, field(default=each.default)) for each in fields(kind)]
    plain: Any = make_dataclass(kind.__name__, layout, namespace={"__post_init__": freeze})
    members = {
        "__slots__": (),
        "__init__": plain.__init__,
        "__post_init__": freeze,
        "__setattr__": object.__setattr__,
        "__delattr__": object.__delattr__,
    }
    return cast(Callable[_P, _M], type(kind.__name__, (kind,), members))
