"""Pickle public classes, functions and objects under their public names, wherever they live."""

import copyreg
import inspect
import pkgutil
from abc import ABCMeta
from collections.abc import Callable
from functools import singledispatch
from types import ModuleType
from typing import Any, TypeVar

from .state import State, decode, encode

_PACKAGE = __name__.partition(".")[0]
_ADDRESSES: dict[type, str] = {}

_Self = TypeVar("_Self", bound="Saved")


class Public(ABCMeta):
    """The type of public classes.

    A new ``__module__`` would rename them in pickles too, but would hide their source from
    `inspect`.
    """


def _reduce_class(kind: Public) -> tuple[Callable[[str], Any], tuple[str]] | str:
    if kind in _ADDRESSES:
        return pkgutil.resolve_name, (_ADDRESSES[kind],)
    return kind.__qualname__  # a user's subclass, found in the usual way


copyreg.pickle(Public, _reduce_class)


def _rename(function: object, module: str, path: str) -> None:
    if inspect.isfunction(function) and function.__module__.startswith(_PACKAGE + "._"):
        function.__module__, function.__qualname__ = module, path
        function.__name__ = path.rpartition(".")[2]


def publish(module: ModuleType) -> None:
    """Have pickles name what a public module exports, and its methods, by that module."""
    for name in module.__all__:
        _rename(thing := getattr(module, name), module.__name__, name)
        if isinstance(thing, Public):
            _ADDRESSES[thing] = f"{module.__name__}:{name}"
            for member in (member for member in dir(thing) if member[0] != "_"):
                found = inspect.getattr_static(thing, member)
                _rename(getattr(found, "__func__", found), module.__name__, f"{name}.{member}")


@singledispatch
def upgrade(thing: object, attributes: dict[str, Any]) -> dict[str, Any]:
    """Return today's attributes of an object that 0.1.0 or 0.2.0 pickled without a format."""
    return attributes


class Saved(metaclass=Public):
    """An object whose pickle holds a `State`: by default, that of its attributes."""

    def __getstate__(self) -> State:
        return encode(**vars(self))

    def __setstate__(self, state: State) -> None:
        vars(self).update(decode(state) if "format_version" in state else upgrade(self, state))

    def __copy__(self: _Self) -> _Self:
        clone = object.__new__(type(self))
        vars(clone).update(vars(self))
        return clone
