import sys

import h5netcdf
import numpy as np
import pytest
import xarray as xr

from crejax._errors import InputError
from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import select

RNG = np.random.default_rng(0)
X = RNG.normal(size=(20, 2))
Y = RNG.normal(size=(20, 3))
ENSEMBLE = xr.Dataset(
    {
        "p": (("run", "parameter"), X),
        "y": (("year", "run"), Y.T),
        "forcing": ("year", [1.0, 2.0, 3.0]),
    },
    {"run": range(20), "parameter": ["k", "c"], "year": [2030, 2040, 2050]},
).assign_coords(alloy=("run", ["iron", "bronze"] * 10))


@pytest.fixture(params=["memory", "scipy", "h5netcdf"])
def loaded(request, tmp_path):
    def load(dataset, **encoding):
        if request.param == "memory":
            return load_table(dataset)
        dataset.to_netcdf(tmp_path / "runs.nc", engine=request.param, encoding=encoding)
        return load_table(tmp_path / "runs.nc")

    return load


def test_an_ensemble_has_one_row_a_run(loaded, cells):
    selection = select(loaded(ENSEMBLE), ())
    assert {
        name: cells(column) for name, column in (selection.inputs | selection.outputs).items()
    } == {
        "alloy": ["iron", "bronze"] * 10,
        **dict(zip(["p_k", "p_c"], X.T.tolist(), strict=True)),
        **dict(zip(["y_2030", "y_2040", "y_2050"], Y.T.tolist(), strict=True)),
    }
    assert list(selection.outputs) == ["y_2030", "y_2040", "y_2050"]
    assert "along 'run'" in selection.notices[0] and "Skipped 'forcing'" in selection.notices[1]


def test_a_grid_has_one_row_a_point(loaded, cells):
    a = xr.DataArray([1.0, 2.0], dims="a")
    b = xr.DataArray([10, 20, 30], dims="b")
    table = loaded(xr.Dataset({"y": a + b, "z": b * a}, {"a": a, "b": b}))
    rows = set(zip(*(cells(table.columns[name]) for name in "abyz"), strict=True))
    assert rows == {(a, b, a + b, a * b) for a in (1, 2) for b in (10, 20, 30)}


def test_fill_values_packing_and_dates(loaded, cells):
    days = np.array(["1970-01-02", "1970-01-03"], "datetime64[ns]")
    columns = {"a": [0.5, np.nan], "day": days, "y": np.float32([9.969209968386869e36, 1])}
    dataset = xr.Dataset({name: ("n", values) for name, values in columns.items()})
    table = loaded(dataset, a={"dtype": "int16", "scale_factor": 0.25, "_FillValue": -99})
    assert {name: cells(column) for name, column in table.columns.items()} == {
        "a": [0.5, None],
        "day": [86_400 * 10**6, 2 * 86_400 * 10**6],
        "y": [None, 1],
    }


def test_a_data_array_and_a_stacked_dimension():
    array = xr.DataArray(Y, {"k": X[:, 0], "c": [1, 2, 3]})
    for table in map(load_table, (array, array.stack(run=["k", "c"]))):
        assert (list(table.columns), table.outputs) == (["k", "c", "y"], ("y",))
        np.testing.assert_array_equal(table.columns["k"].values, np.repeat(X[:, 0], 3))
        np.testing.assert_array_equal(table.columns["y"].values, Y.ravel())


def test_groups_and_what_cannot_be_read(tmp_path, saved, monkeypatch):
    path = tmp_path / "runs.nc"
    ENSEMBLE.to_netcdf(path, group="full", engine="h5netcdf")
    ENSEMBLE.isel(run=slice(9)).to_netcdf(path, "a", group="pilot", engine="h5netcdf")
    assert "also holds '/pilot'" in load_table(path).notices[0]
    assert load_table(path, ReadOptions(member="pilot")).rows == 9
    with pytest.raises(InputError, match="not a whole NetCDF file"):
        load_table(saved(bytes(ENSEMBLE.to_netcdf(engine="scipy"))[:-99]))
    with pytest.raises(InputError, match="has a dimension"):
        load_table(xr.Dataset({"a": 1}))
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match=r"needs xarray.*\.\[netcdf\]"):
        load_table(path)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("opened", [False, True])
def test_cells_never_written_or_out_of_range_are_missing(engine, opened, tmp_path, cells):
    stored = {
        "count": (np.int32([1, -2147483647, 3]), {}),
        "packed": (np.int16([4, -32767, 8]), {"scale_factor": 0.25, "add_offset": 10.0}),
        "scaled": (np.float32([1, 9.969209968386869e36, 3]), {"scale_factor": 2.0}),
        "ranged": (np.int16([0, 101, 100]), {"valid_range": [0, 100], "scale_factor": 0.5}),
        "positive": (np.float64([1, -1, 3]), {"valid_min": 0.0}),
        "own": (np.int16([-32767, 5, 3]), {"_FillValue": np.int16(5)}),
        "byte": (np.int8([-56, -1, 3]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}),
        "day": (np.float64([1, 9.969209968386869e36, 3]), {"units": "days since 1970-01-01"}),
    }
    path = tmp_path / "runs.nc"
    dataset = xr.Dataset({name: ("n", *variable) for name, variable in stored.items()})
    unfilled = {name: {"_FillValue": None} for name in ("scaled", "positive", "day")}
    dataset.to_netcdf(path, engine=engine, encoding=unfilled)
    table = load_table(xr.load_dataset(path, decode_times=False) if opened else path)
    assert {name: cells(column) for name, column in table.columns.items()} == {
        "count": [1, None, 3],
        "packed": [11, None, 12],
        "scaled": [2, None, 6],
        "ranged": [0, None, 50],
        "positive": [1, None, 3],
        "own": [-32767, None, 3],
        "byte": [200, None, 3],
        "day": [86_400 * 10**6, None, 3 * 86_400 * 10**6],
    }
    assert len([notice for notice in table.notices if "valid range" in notice]) == 2


def test_a_group_takes_coordinates_from_the_groups_above_it(tmp_path, cells):
    with h5netcdf.File(tmp_path / "runs.nc", "w") as file:
        file.dimensions = {"a": 2, "b": 2}
        file.create_variable("a", ("a",), float)[:] = [0.5, 7]
        file.create_variable("b", ("b",), "u1")[:] = [9, 255]
        file.create_variable("/study/fine/y", ("a", "b"), float)[:] = [[1, 2], [3, 4]]
    columns = load_table(tmp_path / "runs.nc").columns
    assert [cells(columns[name]) for name in "aby"] == [
        [0.5, 0.5, 7, 7],
        [9, 255] * 2,
        [1, 2, 3, 4],
    ]


def test_dates_of_another_calendar_stay_numbers(loaded, cells):
    calendar = {"units": "days since 2000-01-01", "calendar": "360_day"}
    table = loaded(xr.Dataset({"day": ("n", [58, 59, 60], calendar), "y": ("n", [1, 2, 3])}))
    assert cells(table.columns["day"]) == [58, 59, 60]
    assert "days since 2000-01-01" in table.notices[0]


def test_the_posterior_of_arviz_is_read_chain_by_chain(tmp_path):
    draws = np.random.default_rng(0).normal(size=(20, 2, 3))
    posterior = xr.Dataset(
        {"theta": (("draw", "chain", "school"), draws)}, coords={"school": ["a", "b", "y"]}
    )
    larger = xr.Dataset(dict.fromkeys("klmnop", (("draw", "chain"), draws[..., 0])))
    larger.to_netcdf(tmp_path / "fit.nc", group="sample_stats", engine="h5netcdf")
    posterior.to_netcdf(tmp_path / "fit.nc", "a", group="posterior", engine="h5netcdf")
    selection = select(load_table(tmp_path / "fit.nc"), "theta_y")
    assert list(selection.inputs) == ["theta_a", "theta_b"]
    np.testing.assert_array_equal(selection.inputs["theta_b"].values, draws[..., 1].T.ravel())


def test_a_missing_module_is_not_a_damaged_file(tmp_path, monkeypatch):
    xr.Dataset({"y": ("run", np.arange(9.0))}).to_netcdf(tmp_path / "runs.nc", engine="scipy")
    monkeypatch.setattr(xr, "open_dataset", lambda *_, **__: __import__("absent_module"))
    with pytest.raises(InputError, match="needs absent_module, which is not installed"):
        load_table(tmp_path / "runs.nc")
