"""MATLAB's own ss, tf and zpk objects, which mat-io decodes."""

import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import control
import numpy as np

from ..._linalg.timebase import timebase_of
from ..._runtime.calls import warn
from ..signals import usable_labels
from ..sparse_system import SparseStateSpace
from ..transfer_function import (
    assembled,
    realize_roots,
    realize_transfer_function,
    with_shared_poles_merged,
)
from .mat import mat_version
from .mat_v5 import MatFile
from .variables import damage_of

LTI_KINDS = ("ss", "tf", "zpk")
DSSDATA = "run [A, B, C, D, E, Ts] = dssdata({}) and save these"
_REMEDY = "in MATLAB, " + DSSDATA.format("sys")


def load_object(
    path: Path, place: str, kind: str, name: str | None, dt: bool | float | None
) -> SparseStateSpace:
    """Return the object at a place such as "results.plant"."""
    own, data = _properties(path, place, kind)
    with damage_of(path, _REMEDY):
        delays = {
            n: np.asarray(data["Delay"][n].item()) for n in data["Delay"].dtype.names
        }
        stated = float(data["Ts"].item())
        parts = [data[key] for key in _PARTS[kind]]
        labels = [_texts(own.get(f"{side}Name_", [])) for side in ("Input", "Output")]
        unit = "".join(_texts(own.get("TimeUnit_", [])))

    # Even an internal delay of zero adds channels to the matrices.
    if any(v.any() or (n == "Internal" and v.size) for n, v in delays.items()):
        raise ValueError(
            f"{place} has a time delay, which no finite model holds; in MATLAB, save "
            "pade(sys, n), or absorbDelay(sys) in discrete time"
        )
    own_dt = True if stated < 0 else stated
    if dt and own_dt is not True and not (own_dt and dt in (True, own_dt)):
        raise ValueError(f"dt={dt} contradicts {place}'s Ts = {stated:g}; leave out dt")
    dt = (dt or True) if own_dt is True else own_dt
    if unit not in ("", "seconds"):
        warn(
            f"{place} counts time in {unit}, and so will its sample time and its poles"
        )
    A, B, C, D, E = _matrices(kind, parts, dt)
    inputs, outputs = (
        usable_labels(texts, prefix) for texts, prefix in zip(labels, "uy", strict=True)
    )
    return SparseStateSpace(
        A, B, C, D, E=E, dt=dt, name=name, inputs=inputs, outputs=outputs
    )


def sample_time_of(path: Path, place: str, kind: str) -> float | None:
    """Return an object's Ts, if it can be read."""
    try:
        return float(_properties(path, place, kind)[1]["Ts"].item())
    except (ValueError, KeyError):
        return None


def _imported_matio() -> Any:
    """Return the module. Importing it sets an option of pandas, which is put back."""
    if "matio" not in sys.modules:
        import pandas as pd

        option = "future.infer_string"
        # From pandas 3.1 on, every use of the option warns. This runs only once.
        with (
            warnings.catch_warnings(action="ignore"),
            pd.option_context(option, pd.get_option(option)),
        ):
            import_module("matio")
    return import_module("matio")


def _properties(path: Path, place: str, kind: str) -> tuple[Any, Any]:
    """Return those of the object itself, and those of its one model."""
    try:
        matio = _imported_matio()
    except ImportError:
        raise ValueError(
            f"found {place}, a MATLAB {kind} object, which needs mat-io; run 'pip "
            f"install mat-io', or {_REMEDY}"
        ) from None
    if mat_version(path) == 5:
        MatFile(path).check_every_byte()
    first, *steps = place.split(".")
    with damage_of(path, _REMEDY):
        value = matio.load_from_mat(path, variable_names=[first])[first]
        for step in steps:
            if step.isdigit():
                value = value.ravel("F")[[int(step) - 1]]
            else:
                value = value[step].item()
        own = value.properties
        data = getattr(own["Data_"], "properties", None)
    if not isinstance(data, dict):
        raise ValueError(
            f"{place} is an array of models; in MATLAB, save one of them, such as "
            f"{place}(:, :, 1)"
        )
    return own, data


_PARTS = {"ss": "abcde", "tf": ("num", "den"), "zpk": "zpk"}


def _matrices(kind: str, parts: list[Any], dt: bool | float) -> tuple[Any, ...]:
    if kind == "ss":
        A, B, C, D, E = parts
        if 0 in A.shape:
            A, B, C = np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0))
        return A, B, C, D, None if 0 in E.shape else E
    timebase = timebase_of(dt)
    if kind == "tf":
        num, den = ([[p.ravel() for p in row] for row in cells] for cells in parts)
        model = realize_transfer_function(control.tf(num, den), timebase)
    else:
        zeros, poles, gains = parts
        entries = {
            at: realize_roots(zeros[at], poles[at], gains[at], timebase.origin)
            for at in np.ndindex(gains.shape)
        }
        model = assembled(entries, gains.shape)
    model = with_shared_poles_merged(model, timebase)
    return model.A, model.B, model.C, model.D, None


def _texts(value: Any) -> list[str]:
    return ["".join(map(str, np.ravel(cell))) for cell in np.ravel(value)]
