"""Objects of other libraries, and what importing or calling those must not change."""

import subprocess
import sys

import control
import numpy as np
import pytest
import skrf
from helpers import briefly

from control_iha import iha_reduce, loewner_realization, reduce_family, state_maps
from control_iha._runtime.memory import _physical_room

LAG = control.tf2ss(1, [1, 1])


def foreign(module, name, *methods):
    return type(name, (), {"__module__": module} | dict.fromkeys(methods))()


@pytest.mark.parametrize(
    "call",
    [
        lambda thing: iha_reduce(thing, 1),
        lambda thing: reduce_family([thing], 1),
        lambda thing: state_maps(thing, LAG),
        lambda thing: state_maps(LAG, thing),
    ],
)
def test_a_namesake_is_named_with_its_module(call):
    with pytest.raises(TypeError, match=r"other\.models\.StateSpace"):
        call(foreign("other.models", "StateSpace"))


@pytest.mark.parametrize(
    ("method", "remedy"),
    [
        ("to_abcde_matrices", r"sys\.to_abcde_matrices\(\), and pass SparseStateSpace"),
        ("to_lti", r"sys\.to_lti\(\)\.to_abcde_matrices"),
        ("eval_tf", r"the function sys\.eval_tf"),
        ("transfer_function", r"sys\.transfer_function\.eval_tf"),
    ],
)
def test_a_model_of_pymor_gets_its_remedy(method, remedy):
    with pytest.raises(TypeError, match=remedy):
        iha_reduce(foreign("pymor.models.iosys", "Model", method), 1)


class Delayed(control.LTI):
    def __call__(self, x, squeeze=None, warn_infinite=True):
        return np.exp(-x) * np.array([[1 / (x + 1), 1 / (x + 2)]])


def test_an_unknown_linear_system_is_a_function_and_keeps_its_labels():
    delayed = Delayed(inputs=["a", "b"], outputs=["y"], name="pipe")
    reduced, report = briefly(delayed, 6, full_output=True)
    assert np.linalg.norm(delayed(2j) - reduced(2j)) <= 1.01 * report.error < 0.15
    assert reduced.input_labels == ["a", "b"] and reduced.name == "pipe$reduced"
    with pytest.raises(TypeError, match=r"not \S*Delayed"):
        iha_reduce(Delayed(inputs=2, outputs=1, dt=0.1), 2)


def test_a_simulation_is_no_system_and_no_data():
    response = control.step_response(LAG)
    with pytest.raises(TypeError, match="TimeResponseData; it holds a simulation"):
        iha_reduce(response, 1)
    with pytest.raises(TypeError, match="not TimeResponseData"):
        loewner_realization(response)


def test_an_empty_network_is_called_empty():
    with pytest.raises(ValueError, match="Network is empty"):
        loewner_realization(skrf.Network())
    with pytest.raises(TypeError, match=r"skrf.*loewner_realization"):
        iha_reduce(skrf.Network(), 1)


@pytest.mark.slow
def test_reading_a_matlab_object_leaves_pandas_as_it_was():
    program = """
import pandas as pd
from control_iha._boundary.files.matlab_objects import _imported_matio
pd.set_option("future.infer_string", False)
assert _imported_matio().load_from_mat and not pd.get_option("future.infer_string")
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize(
    ("files", "room"),
    [
        ({}, 10240),
        ({"memory.max": "max", "memory.stat": "anon 5"}, 10240),
        ({"memory.max": "900", "memory.stat": "anon 200"}, 700),
        (
            {
                "memory/memory.limit_in_bytes": "900",
                "memory/memory.stat": "total_rss 300",
            },
            600,
        ),
    ],
)
def test_a_container_limits_the_memory_under_either_cgroup(files, room, tmp_path):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    texts["proc/meminfo"] = "MemAvailable: 10 kB\nSwapFree: 0 kB"
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _physical_room(tmp_path) == room


def test_a_sampled_transfer_function_of_pymor_is_not_taken_for_a_continuous_one():
    members = {"sampling_time": 0.1, "eval_tf": lambda self, z: 1 / (z + 0.5)}
    model = type("TransferFunction", (), {"__module__": "pymor.models"} | members)()
    with pytest.raises(TypeError, match=r"discrete time.*loewner_realization"):
        iha_reduce(model, 1)
    with pytest.raises(ValueError, match=r"discrete time.*loewner_realization"):
        iha_reduce(model.eval_tf, 1)
