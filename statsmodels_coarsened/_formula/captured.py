"""An object of the caller's that a formula uses, held so that it can be saved with the fit."""

import copy
import importlib
import pickle
import sys
from types import ModuleType
from typing import Any

from ..exceptions import SpecificationError

_UNLOADED = object()


class Captured:
    """Holds an object of the caller's. It is unpacked on first use, so a fit opens without it."""

    def __init__(self, name: str, value: Any = _UNLOADED) -> None:
        self.name = name
        self._packed: dict[str, Any] | None = None
        if isinstance(value, list | dict | set) or hasattr(value, "__array__"):
            value = copy.deepcopy(value)
        self._value = value

    def get(self) -> Any:
        """Return the object."""
        if self._value is _UNLOADED:
            self._value = self._unpack()
        return self._value

    def pack(self) -> dict[str, Any]:
        """Return the saved form: a module's name, a pickle, or only the object's name."""
        if self._packed is not None:
            return self._packed
        packed: dict[str, Any] = {"name": self.name}
        if isinstance(self._value, ModuleType):
            return packed | {"module": self._value.__name__}
        try:
            plain = pickle.dumps(self._value, protocol=4)
            if b"__main__" not in plain:
                return packed | {"pickle": plain}
        except (pickle.PicklingError, AttributeError, TypeError):
            pass
        try:
            import cloudpickle  # stores a script's own functions by value, as bytecode

            return packed | {
                "pickle": cloudpickle.dumps(self._value),
                "python": sys.version_info[:2],
            }
        except Exception:
            return packed

    @classmethod
    def from_packed(cls, packed: dict[str, Any]) -> "Captured":
        """Hold a saved form, without unpacking it."""
        captured = cls(packed["name"])
        captured._packed = packed
        return captured

    def _unpack(self) -> Any:
        """Restore the object, or else find one of its name in the user's script."""
        packed, cause = self._packed or {}, None
        try:
            if "module" in packed:
                return importlib.import_module(packed["module"])
            if "pickle" in packed and packed.get("python") in (None, sys.version_info[:2]):
                return pickle.loads(packed["pickle"])
        except Exception as error:
            cause = error
        if hasattr(sys.modules["__main__"], self.name):
            return getattr(sys.modules["__main__"], self.name)
        raise SpecificationError(
            f"The formula uses '{self.name}', which could not be restored from the saved fit. "
            f"Define '{self.name}' in your script or notebook, then call this again."
        ) from cause
