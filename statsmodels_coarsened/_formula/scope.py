"""Find the caller's own functions and values, which a formula may use."""

import inspect
from collections import ChainMap
from collections.abc import Mapping
from typing import TypeAlias

import patsy

# How many frames above the caller, or the names themselves.
Scope: TypeAlias = int | Mapping[str, object] | patsy.EvalEnvironment | None


def caller_scope(eval_env: Scope) -> Mapping[str, object]:
    """Return the names that are visible to whoever called the function that calls this one."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if eval_env == -1:
        return {}
    frame = inspect.currentframe()
    for _ in range(2 + (eval_env or 0)):
        frame = frame and frame.f_back
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)
