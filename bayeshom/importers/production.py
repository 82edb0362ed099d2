"""The settings and priors of a new production model."""

from pathlib import Path
from typing import Any

import pandas as pd

from bayeshom.importers.depletion import KnownDepletion, depletion_priors
from bayeshom.importers.writing import copy_files, write_model, write_priors
from bayeshom.io.folder import BUNDLED, ModelFolder
from bayeshom.io.roles import INDEX, roles_of
from bayeshom.io.table import Table

_EXAMPLE = "southern-schaefer"
_VARIANTS = ("fox", "pella-tomlinson", "state-space", "jabba")
_JABBA_ERROR_BESIDE_SES = 0.001


def _variants(has_errors: bool) -> dict[str, Any]:
    """Those of the example, without its choice of indices."""
    usual = ModelFolder.open(BUNDLED / "models" / _EXAMPLE).variants
    variants = {
        name: {k: v for k, v in usual[name].items() if k != "indices"} for name in _VARIANTS
    }
    variants["state-space"]["description"] = "Discrete time"
    variants["jabba"]["description"] = "JABBA's equations. The prior set jabba adds its priors"
    if has_errors:
        variants["jabba"]["fixed_observation_error"] = _JABBA_ERROR_BESIDE_SES
    return variants


def write_production(
    folder: Path,
    title: str,
    catches: Table,
    indices: pd.DataFrame,
    cvs: pd.DataFrame,
    depletion: KnownDepletion | None,
) -> list[str]:
    """Gives what the user should know of the folder."""
    fleets = list(catches.frame.columns)
    settings: dict[str, Any] = {
        "kind": "production",
        "title": title,
        "time": "continuous",
        "process_error": True,
        "fixed_observation_error": 0.0,
        **({"catch_columns": fleets} if len(fleets) > 1 else {}),
        "sampler": {"target_accept": 0.99},
        "variants": _variants(has_errors=not cvs.empty),
    }
    if any(role.kind != INDEX or role.doubt for role in roles_of(indices, {}, {}).values()):
        # Their names would suggest another role.
        settings["indices"] = {name.replace("/", "_"): {"columns": [name]} for name in indices}
    priors, about_priors = depletion_priors(catches.frame.sum(axis=1), depletion)
    tables = {"catch": catches}
    if not indices.empty:
        tables["indices"] = Table(indices.join(cvs), "")
    write_model(folder, settings, tables)
    write_priors(folder, _EXAMPLE, {"default": priors}, kept_variants={n: n for n in _VARIANTS})
    (folder / "priors/published.toml").unlink()  # those are one paper's fixed values
    copy_files(BUNDLED / "priors" / _EXAMPLE / "jabba.toml", folder / "priors/jabba.toml")
    alone = ["There is no index, so the stock's status will follow from your prior on depletion."]
    return [
        *(alone if indices.empty else []),
        "Biomass has yearly process error.",
        *about_priors,
        f"Variants: {', '.join(_VARIANTS)}. --priors jabba gives JABBA's model and priors.",
    ]
