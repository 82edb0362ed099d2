"""Management strategy evaluation as users call it: a plan, its files and its assessments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.assumptions.choices import asked, assume
from bayeshom.advice.assumptions.density_dependence import DensityDependence
from bayeshom.advice.assumptions.ensemble import check_ensemble
from bayeshom.advice.assumptions.outlook import FOR_ALL_FUTURES, stated_in_model
from bayeshom.advice.mse.evaluation import evaluate
from bayeshom.advice.mse.operating import assumptions_of, operating_basis
from bayeshom.advice.mse.plan import FutureSettings, Plan, View, read_plan, with_future
from bayeshom.advice.options import AveragedYears
from bayeshom.advice.refpoints import applied_points
from bayeshom.api.assessment import Assessment, load, point_model
from bayeshom.api.fit import Fit, open_fit, refittable, result_of, shares_of
from bayeshom.api.progress import executor, refuse_refit_options
from bayeshom.api.stock import (
    Advised,
    advice_of,
    basis_of,
    points_for,
    require_sound_fits,
    with_fleets_of,
)
from bayeshom.api.study import Study
from bayeshom.errors import InputError, unknown
from bayeshom.io.output import plain
from bayeshom.io.schema import validate
from bayeshom.io.text import read_toml, without_format
from bayeshom.modelling.definition import Definition
from bayeshom.studies import study


def _beside(folder: Path, name: str) -> str | Path:
    """A file or folder beside the plan, or else a bundled name."""
    return folder / name if (folder / name).exists() else name


def _growth(name: str | None, folder: Path) -> DensityDependence | None:
    if name is None:
        return None
    source = name if name == "sparholt" else folder / name
    is_fit = isinstance(source, Path) and source.is_dir()
    return DensityDependence.read(result_of(open_fit(source)) if is_fit else source)


def _models(
    view: View, members: Sequence[Advised], given: Assessment | None, folder: Path, where: str
) -> list[Definition]:
    """For each operating model, the one that assesses it."""
    loading = view.model_fields_set & {"model", "variant", "priors", "set"}
    if given and loading:
        raise InputError(f"{where}: its assessment is given in Python. Remove {min(loading)}.")
    if view.model:
        priors = _beside(folder, view.priors) if view.priors else None
        given = load(_beside(folder, view.model), view.variant, priors=priors, settings=view.set)
    if given:
        return [point_model(given, view.method)] * len(members)
    fits = [member for member in members if isinstance(member, Fit)]
    if loading or len(fits) < len(members):
        why = (
            f"{min(loading)} belongs to a model" if loading else "this stock was assessed elsewhere"
        )
        raise InputError(f'{where}: {why}. Add model = "NAME", a bundled one or a folder.')
    own = [refittable(fit) for fit in fits]
    if view.method == "map":
        return own
    return [replace(each, configuration={**each.configuration, "laplace": True}) for each in own]


def _points(
    plan: Plan, members: Sequence[Advised], refpoints: study.Study | None, where: str
) -> tuple[dict[str, float], list[str]]:
    wanted = (["fmsy"] if any(rule.needs_fmsy for rule in plan.rules.values()) else []) + [
        "blim",
        "btrigger",
    ]
    options = assumptions_of(plan.future)
    given = plan.model_dump(include={"fmsy", "blim", "btrigger"}, exclude_none=True) | asked(
        options
    )
    basis = assume(basis_of(members[0]), options, None)
    found = points_for(members, basis, wanted, given, refpoints)
    if missing := [key for key in wanted if applied_points.NAMES[key] not in found.points]:
        raise InputError(f"{where}: no {' or '.join(missing)} is known here. Give it in the plan.")
    return found.points, found.findings


def _read(
    plan: str | Path | Mapping[str, Any], basis: Basis, refpoints: study.Study | None
) -> tuple[Plan, str, Path]:
    """With its name for messages, and the folder that its files are in."""
    if isinstance(plan, Mapping):
        where = "the plan"
        folder = Path()
        content = without_format(plain(dict(plan)), where)
    else:
        where = str(plan)
        folder = Path(plan).parent
        content = read_toml(Path(plan))
    read = read_plan(content, where)
    given = with_fleets_of(refpoints, read.future.model_dump(exclude_unset=True))
    stated = stated_in_model(basis, given)
    if read.first_catches and stated.get("intermediate_year") is not False:
        stated = stated_in_model(basis, given | {"intermediate_year": False})
    basis.check_years()
    wanted = FOR_ALL_FUTURES - set(AveragedYears.model_fields)  # the basis has those, as means
    shared = {key: value for key, value in stated.items() if key in wanted}
    return with_future(read, validate(FutureSettings, shared | given, where), where), where, folder


def mse(
    fits: Advised | Sequence[Advised],
    plan: str | Path | Mapping[str, Any],
    *,
    assessments: Mapping[str, Assessment] | None = None,
    refpoints: study.Study | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: str | Path | None = None,
) -> Study:
    """Test the harvest rules of a plan on a fit, an assessed stock or an ensemble.

    `plan` is a TOML file, or a dict of the same form: see docs/mse.md. `assessments` gives the
    plan's views their models by name, such as one that you have extended.
    """
    members = [fits] if isinstance(fits, Advised) else list(fits)
    if not members or not all(isinstance(member, Advised) for member in members):
        raise InputError("mse takes a fit, an assessed stock or a list of them. Give those first.")
    require_sound_fits(members)
    chosen, where, folder = _read(plan, basis_of(members[0]), refpoints)
    given = dict(assessments or {})
    for name, assessment in given.items():
        if name not in chosen.refitting:
            raise unknown("view with an assessment", name, chosen.refitting, "assessments")
        if not isinstance(assessment, Assessment):
            raise InputError(f"assessments: '{name}' must be what load() gives, not a fit.")
    weights, of_weights = shares_of(members, chosen.future.weights)
    models = {
        name: _models(view, members, given.get(name), folder, f"{where}, views.{name}")
        for name, view in chosen.refitting.items()
    }
    if not models:
        refuse_refit_options("no view of this plan refits a model", None, workers, scheduler)
    points, notes = _points(chosen, members, refpoints, where)
    growth = _growth(chosen.future.density_dependence, folder)
    bases = [
        operating_basis(replace(basis_of(m), points=points), chosen.future, growth) for m in members
    ]
    check_ensemble(bases, weights)
    growths = {n: _growth(case.density_dependence, folder) for n, case in chosen.every_case.items()}
    with executor(workers, scheduler, resume, "Blocks of replicates") as pool:
        result = evaluate(chosen, bases, weights, growths, models, pool, notes + of_weights, where)
    return advice_of(members, result)
