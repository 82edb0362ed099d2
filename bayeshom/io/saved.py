"""fit.nc: an ArviZ tree in NetCDF, with a format number."""

from contextlib import suppress
from pathlib import Path
from typing import Any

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


def _is_plain(variable: xr.Variable) -> bool:
    return variable.dtype == float and not variable.attrs and bool(variable.size)


def _write_plain(group: Any, name: str, variable: xr.Variable) -> None:
    """In single precision if that is exact. The scale factor has it read back as double."""
    values, is_single = variable.to_numpy(), False
    if values.size >= _FEW:
        with np.errstate(all="ignore"):
            single = values.astype(np.float32)
        is_single = bool(((single == values) | np.isnan(single)).all())
        values = single if is_single else values
    stored = group.create_dataset(name, data=values)
    if is_single:  # with a fill value too, xarray would leave it single
        stored.attrs["scale_factor"] = np.ones(1)
    else:
        stored.attrs["_FillValue"] = np.full(1, np.nan)
    for axis, dim in zip(stored.dims, variable.dims, strict=True):
        axis.attach_scale(group[dim])


def write_tree(tree: xr.DataTree, path: Path) -> None:
    """As `to_netcdf` would, but faster, and without a copy of all the draws.

    xarray writes the labels and whatever else needs encoding, and h5py the plain numbers.
    """
    import h5netcdf
    import h5py

    plain: dict[str, dict[str, xr.Variable]] = {}
    with h5netcdf.File(path, "w") as file:
        for node in tree.subtree:
            group = file if node is tree else file.create_group(node.path)
            own = node.to_dataset(inherit=False)
            is_simple = set(own.coords) <= set(own.dims)
            plain[node.path] = {
                str(name): values.variable
                for name, values in own.data_vars.items()
                if is_simple and _is_plain(values.variable)
            }
            own.drop_vars(plain[node.path]).dump_to_store(
                xr.backends.H5NetCDFStore(group, mode="a")
            )
            for dim, size in own.sizes.items():
                if dim not in group.dimensions:
                    group.dimensions[dim] = size
    with h5py.File(path, "r+") as file:
        for where, variables in plain.items():
            for name, variable in variables.items():
                _write_plain(file[where], name, variable)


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
