"""Pickle public objects under their public names, wherever their classes are defined."""

import pkgutil
from collections.abc import Callable
from typing import TypeVar

from .state import State

_PACKAGE = __name__.partition(".")[0]

_Self = TypeVar("_Self", bound="Saved")


class _PublicClass:
    """Stands for one of the package's classes in a pickle, and is loaded as that class."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __reduce__(self) -> tuple[Callable[[str], type], tuple[str]]:
        return pkgutil.resolve_name, (f"{_PACKAGE}:{self._name}",)


class Saved:
    """An object whose pickle holds its own `State` and names no private module."""

    def __getstate__(self) -> State:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object], State]:
        cls = type(self)
        is_ours = cls.__module__.startswith(_PACKAGE + ".")  # else a user's subclass
        return (
            object.__new__,
            (_PublicClass(cls.__name__) if is_ours else cls,),
            self.__getstate__(),
        )

    def __copy__(self: _Self) -> _Self:
        clone = object.__new__(type(self))
        vars(clone).update(vars(self))
        return clone
