import json
import os
import signal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeshom as bh
from bayeshom.io.output import staged, write_csv
from bayeshom.io.saved import round_to_single, write_tree


def test_a_saved_fit_opens_whole_and_in_order(schaefer_posterior, tmp_path):
    schaefer_posterior.save(tmp_path)
    again = bh.open_fit(tmp_path)
    assert again.idata.isomorphic(schaefer_posterior.idata)
    assert again.idata.posterior.equals(schaefer_posterior.idata.posterior)
    assert list(again.idata.posterior.chain) == [0, 1, 2, 3]
    assert list(again.idata.posterior.draw) == list(range(2000))
    pd.testing.assert_frame_equal(again.project().table, schaefer_posterior.project().table)
    assert (
        (tmp_path / "estimates.csv")
        .read_text()
        .startswith("quantity,index,estimate,sd,lower,upper,unit\n")
    )
    run = json.loads((tmp_path / "run.json").read_text())
    assert {
        "converged",
        "min_ess_bulk",
        "max_rhat",
        "divergences",
        "compile_seconds",
        "sample_seconds",
    } <= set(run)
    with pytest.raises(bh.InputError, match="--force"):
        schaefer_posterior.save(tmp_path)


@pytest.mark.slow
def test_capes_file_is_compact_and_loses_nothing(cape_posterior, tmp_path):
    cape_posterior.save(tmp_path)
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as again:
        xr.testing.assert_identical(again, cape_posterior.idata)
        # Which other tables are rounded depends on the draws, so the benchmark judges the size.
        assert again.posterior.numbers_at_age.encoding["dtype"] == np.float32
        assert {values.dtype for values in again.posterior.values()} == {np.dtype(float)}
    posterior, inputs = cape_posterior.idata.posterior, cape_posterior._result.definition.inputs
    total = posterior.numbers_at_age.to_numpy() @ inputs.arrays["stock_weight"]
    np.testing.assert_allclose(total, posterior.biomass, rtol=2.0**-24)


def test_whatever_a_user_puts_in_the_tree_is_saved_as_xarray_would(tmp_path):
    rng = np.random.default_rng(0)
    own = xr.Dataset(
        {
            "fine": (("row", "column"), rng.random((300, 100))),
            "coarse": (("row", "column"), rng.choice([0.5, -0.0, np.nan, np.inf], (300, 100))),
            "huge": (("row", "column"), np.full((300, 100), 1e300)),
            "none": (("empty",), np.zeros(0)),
            "one": 1.5,
            "truths": ("row", rng.random(300) < 0.5),
            "with a unit": ("column", rng.random(100), {"units": "t"}),
            "σR": ("day", [1.0, 2.0]),
            "words": ("day", ["a", "ø"]),
        },
        {"day": pd.date_range("2020-01-01", periods=2)},
    )
    groups = {"a": own, "a/b": own[["σR"]], "c": own.assign_coords(east=("row", rng.random(300)))}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={"run": "{}"}), **groups})
    tree.to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    for _ in range(2):  # as it is made, and as it comes from a file
        write_tree(tree, tmp_path / "ours.nc")
        tree, theirs = (
            xr.load_datatree(tmp_path / name, engine="h5netcdf")
            for name in ("ours.nc", "theirs.nc")
        )
        xr.testing.assert_identical(tree, theirs)


@pytest.mark.parametrize("extreme", [1e-50, 1e50])
def test_what_single_precision_cannot_hold_is_not_rounded(extreme):
    usual, other = np.array([0.1, 0.0, np.nan]), np.array([0.1, extreme])
    round_to_single(usual), round_to_single(other)
    np.testing.assert_array_equal(usual, np.float32([0.1, 0.0, np.nan]))
    assert other.tolist() == [0.1, extreme]


def test_an_interruption_leaves_the_earlier_result(tmp_path):
    (tmp_path / "a").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), staged(tmp_path, force=True) as scratch:
        (scratch / "a").write_text("later")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a", "earlier")]


def test_ctrl_c_between_two_files_waits_for_both(tmp_path, monkeypatch, request):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    replace = os.replace
    monkeypatch.setattr(
        os, "replace", lambda *paths: (signal.raise_signal(signal.SIGINT), replace(*paths))
    )
    with pytest.raises(KeyboardInterrupt), staged(tmp_path, force=True) as scratch:
        for name in "ab":
            (scratch / name).write_text("later")
    assert sorted(p.name for p in tmp_path.iterdir()) == ["a", "b"]


def test_names_are_not_formulas_in_csv(tmp_path):
    write_csv(tmp_path / "t.csv", pd.DataFrame({"=a": ["=1+1", "-0.5", "@x"], "n": [-1, 2, 3]}))
    assert (tmp_path / "t.csv").read_text() == "'=a,n\n'=1+1,-1\n-0.5,2\n'@x,3\n"


@pytest.mark.parametrize("locked", ["a", "b", "c"])
def test_a_file_that_is_held_open_leaves_the_whole_earlier_result(tmp_path, monkeypatch, locked):
    def as_on_windows(source, target, replace=os.replace):
        if tmp_path / locked in (source, target):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    for name in "ab":
        (tmp_path / name).write_text("earlier")
    monkeypatch.setattr(os, "replace", as_on_windows)
    message = f"{locked} cannot be replaced .* nothing was changed"
    with pytest.raises(bh.InputError, match=message), staged(tmp_path, force=True) as scratch:
        for name in "abc":
            (scratch / name).write_text("later")
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == dict.fromkeys("ab", "earlier")


def test_results_are_written_with_the_usual_access(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    with staged(tmp_path, force=False) as scratch:
        assert scratch.stat().st_mode == usual.stat().st_mode
