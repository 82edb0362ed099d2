"""fit.nc: an ArviZ tree in NetCDF, with a format number."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from bayeshom.errors import InputError

FIT_FORMAT = 1
FIT_FILE = "fit.nc"
_FEW = 20_000  # numbers, that are not worth making compact


def round_to_single(values: np.ndarray) -> None:
    """To seven digits, in place, so that a file holds them in half the room and loses nothing.

    Values that single precision would not hold that well, such as 1e-50, are left as they are.
    """
    with np.errstate(all="raise"), suppress(FloatingPointError):
        values[...] = values.astype(np.float32)


def _compact(variable: xr.Variable) -> xr.Variable:
    """In single precision if that is exact. The scale factor has it read back as double."""
    if variable.dtype != float or variable.size < _FEW:
        return variable
    with np.errstate(all="ignore"):
        single = variable.to_numpy().astype(np.float32)
    if not ((single == variable.to_numpy()) | np.isnan(single)).all():
        return xr.Variable(variable.dims, variable.data, variable.attrs)
    return xr.Variable(variable.dims, single, variable.attrs | {"scale_factor": 1.0})


def write_tree(tree: xr.DataTree, path: Path) -> None:
    """A variable at a time, to spare memory. `to_netcdf` would also spend a second on Dask."""
    import h5netcdf

    with h5netcdf.File(path, "w") as file:
        for node in tree.subtree:
            group = file if node is tree else file.create_group(node.path)
            store, own = xr.backends.H5NetCDFStore(group, mode="a"), node.to_dataset(inherit=False)
            large = [name for name, values in own.data_vars.items() if values.size >= _FEW]
            own.drop_vars(large).dump_to_store(store)
            for name in large:
                xr.Dataset({name: _compact(own[name].variable)}).dump_to_store(store)


def read_tree(location: Path) -> xr.DataTree:
    """The whole file in memory, so that nothing holds it open."""
    path = location / FIT_FILE if location.is_dir() else location
    if not path.is_file():
        raise InputError(f"{path}: no saved fit here. Give a folder written by `bayeshom fit`.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            tree.load()
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        raise InputError(
            f"{path}: the file is truncated or damaged ({type(error).__name__}). Restore it from "
            "a copy, or run the fit again."
        ) from None
    version = tree.attrs.get("bayeshom_format")
    if version is not None and str(version) != str(FIT_FORMAT):
        raise InputError(
            f"{path}: its format {version} is newer than the format {FIT_FORMAT} that this "
            "release reads. Upgrade bayeshom."
        )
    if version is None or not {"run", "units", "definition"} <= set(tree.attrs):
        raise InputError(f"{path}: not a fit saved by bayeshom. Give a folder from `bayeshom fit`.")
    return tree
