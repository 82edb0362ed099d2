"""Replays of single published studies. They use the package, but are no part of its layers."""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import pandas as pd

from bayeshom.io.folder import BUNDLED


def replays() -> dict[str, Path]:
    """Each one's package under validation/, by the name that `validate` takes."""
    packages = sorted(BUNDLED.glob("validation/*/__init__.py"))
    return {package.parent.name.replace("_", "-"): package for package in packages}


def replay(name: str) -> pd.DataFrame:
    spec = spec_from_file_location(f"bayeshom replay of {name}", replays()[name])
    assert spec and spec.loader
    package = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(package)
    return pd.DataFrame(package.validate())
