"""Objects that are not what a call takes: their names, and how to convert them."""

from typing import Any

import control

SAMPLED_FUNCTION = (
    "it is in discrete time, and a function must be one of s. Take the values of {} at "
    "points z on the unit circle, and fit them with loewner_realization(values, "
    "points=z, dt=sampling_time)"
)
_FROM_PYMOR = (
    "A, B, C, D, E = {}.to_abcde_matrices(), and pass "
    "SparseStateSpace(A, B, C, D, E=E, dt=sys.sampling_time)"
)


def libraries_of(thing: Any) -> set[str]:
    """Return the libraries of an object's classes, without importing them."""
    return set(map(_library, type(thing).__mro__))


def _library(kind: type) -> str:
    return kind.__module__.split(".")[0]


def kind_of(thing: Any) -> str:
    """Return its class's name, with the module if that could be mistaken."""
    kind = type(thing)
    is_plain = _library(kind) in ("builtins", "control", "control_iha", "numpy")
    return kind.__name__ if is_plain else f"{kind.__module__}.{kind.__qualname__}"


def remedy_for(thing: Any) -> str | None:
    """Return how to get a system from another library's object, if that is known."""
    libraries = libraries_of(thing)
    if isinstance(thing, control.TimeResponseData):
        return (
            "it holds a simulation's signals. Pass the system that was simulated, or "
            "identify one from the signals, as control.eigensys_realization does"
        )
    if "skrf" in libraries:
        return "fit a model to a Network with loewner_realization(network)"
    if "pymor" not in libraries:
        return None
    if hasattr(thing, "to_abcde_matrices"):
        return "take " + _FROM_PYMOR.format("sys")
    if hasattr(thing, "to_lti"):
        return "take " + _FROM_PYMOR.format("sys.to_lti()")
    owner = "sys" if hasattr(thing, "eval_tf") else "sys.transfer_function"
    if getattr(thing, "sampling_time", 0):
        return SAMPLED_FUNCTION.format(f"{owner}.eval_tf")
    return f"pass the function {owner}.eval_tf"
