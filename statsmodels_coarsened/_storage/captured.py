"""An object of the caller's that a model uses, held so that it can be saved with the fit."""

import contextlib
import copy
import importlib
import io
import pickle
import sys
import threading
from types import ModuleType
from typing import Any

from .._pickles import PROTOCOL, read_pickle
from ..exceptions import SpecificationError

_UNLOADED = object()
_SCRIPTS = ("__main__", "__mp_main__")  # the second is the script in a spawned worker
_REGISTERING = threading.Lock()


def _by_value(value: object) -> bytes:
    """Pickle with the functions and classes of the user's script as bytecode."""
    import cloudpickle

    with _REGISTERING, contextlib.ExitStack() as stack:
        script = sys.modules.get("__mp_main__")
        is_known = "__mp_main__" in cloudpickle.list_registry_pickle_by_value()
        if script is not None and script.__name__ == "__mp_main__" and not is_known:
            cloudpickle.register_pickle_by_value(script)
            stack.callback(cloudpickle.unregister_pickle_by_value, script)
        return cloudpickle.dumps(value, PROTOCOL)


class Captured:
    """Holds an object of the caller's. It is unpacked on first use, so a fit opens without it."""

    def __init__(self, name: str, value: Any = _UNLOADED) -> None:
        self.name = name
        self._packed: dict[str, Any] | None = None
        if isinstance(value, list | dict | set) or hasattr(value, "__array__"):
            value = copy.deepcopy(value)
        self._value = value

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Captured):
            return NotImplemented
        return (self._packed or id(self._value)) == (other._packed or id(other._value))

    def __hash__(self) -> int:
        return hash(self.name)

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
            plain = pickle.dumps(self._value, PROTOCOL)
            if not any(script.encode() in plain for script in _SCRIPTS):
                return packed | {"pickle": plain}
        except (pickle.PicklingError, AttributeError, TypeError):
            pass
        try:
            return packed | {"pickle": _by_value(self._value), "python": sys.version_info[:2]}
        except Exception:
            return packed

    def holds_rows(self, n_rows: int) -> bool:
        """Return whether saving it would save a frame or an array with a value for every row."""
        import cloudpickle

        sizes = [0]

        class Search(cloudpickle.Pickler):
            """Notes the size of all that it meets."""

            def reducer_override(self, obj: Any) -> Any:
                if hasattr(obj, "__array__") and isinstance(getattr(obj, "shape", None), tuple):
                    sizes.extend(obj.shape)
                return super().reducer_override(obj)

            def persistent_id(self, obj: Any) -> None:  # the one hook that sees lists
                sizes.append(len(obj) if type(obj) is list else 0)

        with contextlib.suppress(Exception):  # what cannot be pickled is not saved either
            Search(io.BytesIO(), PROTOCOL).dump(self.get())
        return max(sizes) >= n_rows

    def unsaved(self) -> "Captured":
        """Return a copy that works in this process, but is saved only by its name."""
        captured = copy.copy(self)
        captured._packed = {"name": self.name}
        return captured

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
                return read_pickle(io.BytesIO(packed["pickle"]))
        except Exception as error:
            cause = error
        if hasattr(sys.modules["__main__"], self.name):
            return getattr(sys.modules["__main__"], self.name)
        raise SpecificationError(
            f"The formula uses '{self.name}', which could not be restored from the saved fit. "
            f"Define '{self.name}' in your script or notebook, then call this again."
        ) from cause
