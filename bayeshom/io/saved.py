"""fit.nc: an ArviZ tree in NetCDF, with a format number."""

from pathlib import Path

import xarray as xr

from bayeshom.errors import InputError

FIT_FORMAT = 1
FIT_FILE = "fit.nc"


def write_tree(tree: xr.DataTree, path: Path) -> None:
    tree.to_netcdf(path, engine="h5netcdf")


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
