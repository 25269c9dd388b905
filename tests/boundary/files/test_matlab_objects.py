"""MATLAB's ss, tf and zpk objects: those that MATLAB saved, and altered copies."""

import sys

import numpy as np
import pytest
from helpers import POINTS

from control_iha import ReductionWarning, iha_reduce, load_system

matio = pytest.importorskip("matio")


def test_ss_has_its_matrices_and_sample_time(data):
    path = data / "matlab/sys.mat"
    stored = matio.load_from_mat(path)["Sd"].properties["Data_"].properties
    model = load_system(path)
    assert model.dt == load_system(path, dt=True).dt == 0.01
    for name, matrix in zip(
        "abcd", (model.A.toarray(), model.B, model.C, model.D), strict=True
    ):
        np.testing.assert_array_equal(matrix, stored[name])
    with pytest.raises(ValueError, match="contradicts"):
        load_system(path, dt=0.5)


def test_tf(data):
    model = load_system(data / "matlab/identifiedX.mat")
    assert model.dt == 0.001
    assert model(2.0) == pytest.approx(0.00206402 / (2 - 0.98876497), rel=1e-5)


def test_zpk_is_chosen_among_several(data):
    path = data / "matlab/20160829_ident.mat"
    with pytest.raises(ValueError, match=r"several models.*variable='mdl.Pv'"):
        load_system(path)
    with pytest.raises(ValueError, match=r"no model in.*frf.Pv.*mdl.Pv, mdl.Pp"):
        load_system(path, variable="frf.Pv")
    for field in ("Pv", "Pp"):
        stored = matio.load_from_mat(path)["mdl"][field].item()
        z, p, k = (stored.properties["Data_"].properties[key].ravel() for key in "zpk")
        s, model = 100 * POINTS, load_system(path, variable=f"mdl.{field}")
        expected = [k[i] * np.prod(s - z[i], 0) / np.prod(s - p[i], 0) for i in (0, 1)]
        np.testing.assert_allclose(model(s)[:, 0], expected, rtol=1e-7)
    assert iha_reduce(model, 4).nstates == 4


@pytest.fixture(params=["v7", "v7.3"])
def altered(request, data, tmp_path):
    def save(own=(), delay=None):
        model = matio.load_from_mat(data / "matlab/sys.mat")["Sd"]
        model.properties.update(
            own, InputGroup_=np.zeros((0, 0)), OutputGroup_=np.zeros((0, 0))
        )
        if delay:
            model.properties["Data_"].properties["Delay"][delay][0, 0] = np.ones((2, 1))
        matio.save_to_mat(str(tmp_path / "m.mat"), {"G": model}, version=request.param)
        return tmp_path / "m.mat"

    return save


def cells(*texts):
    column = np.empty((len(texts), 1), object)
    for row, text in enumerate(texts):
        column[row, 0] = np.array([text])
    return column


def test_labels_and_the_unit_of_time(altered):
    names = {"InputName_": cells("force", ""), "OutputName_": cells("x.1", "v")}
    model = load_system(altered(names))
    assert (model.input_labels, model.output_labels) == (
        ["force", "u[1]"],
        ["x_1", "v"],
    )
    with pytest.warns(ReductionWarning, match="minutes"):
        load_system(altered({"TimeUnit_": np.array(["minutes"])}))


@pytest.mark.parametrize("delay", ["Input", "Output", "Internal"])
def test_a_delay_is_refused(altered, delay):
    with pytest.raises(ValueError, match=r"time delay.*pade"):
        load_system(altered(delay=delay))


def test_without_mat_io_the_remedy_is_named(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(ValueError, match=r"pip install mat-io.*dssdata"):
        load_system(data / "matlab/sys.mat")


def test_an_unstable_pole_that_entries_share_counts_once(data, tmp_path):
    model = matio.load_from_mat(data / "matlab/20160829_ident.mat")["mdl"]["Pv"].item()
    model.properties.update(InputGroup_=np.zeros((0, 0)), OutputGroup_=np.zeros((0, 0)))
    for poles in model.properties["Data_"].properties["p"].flat:
        poles[-1] = 3
    matio.save_to_mat(str(tmp_path / "m.mat"), {"G": model}, version="v7")
    poles = iha_reduce(load_system(tmp_path / "m.mat"), 3).poles()
    np.testing.assert_allclose(poles[poles.real > 0], [3])
