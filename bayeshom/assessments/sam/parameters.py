"""The parameters that a SAM's settings and observations call for."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayeshom.assessments.sam import keys
from bayeshom.assessments.sam.first_guess import first_guess
from bayeshom.assessments.sam.population import Population
from bayeshom.assessments.sam.settings import TOTALS, Settings
from bayeshom.io.ranges import as_text
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Inputs, Parameter, Series
from bayeshom.priors.families import REAL

_SHARE = (0.0, 1.0)
_SIGNED = (-1.0, 1.0)
_GUESS = "first_guess"  # the scale that `relative_to` names
ROLES = {
    role.name: role
    for role in (
        Parameter("initial_numbers", None, dims=("age",), unit="thousands"),
        Parameter("initial_f", None, unit="per year"),
        Parameter("highest_f", 4.0, unit="per year", is_optional=True, is_moved_if_fixed=False),
        Parameter("sigma_recruitment", 0.6, is_sd=True),
        Parameter("sigma_survival", 0.3, is_sd=True),
        Parameter("sigma_f", 0.3, is_sd=True),
        Parameter("sigma_observation", 0.5, is_sd=True),
        Parameter("f_correlation", 0.5, _SIGNED),
        Parameter("f_persistence", 0.5, _SIGNED),
        Parameter("f_drift", 0.0, REAL, unit="log F"),
        Parameter("recruitment_level", None, unit="thousands"),
        Parameter("recruitment_autocorrelation", 0.3, _SIGNED),
        Parameter("recruits_per_spawner", None, unit="thousands per tonne"),
        Parameter("recruitment_ssb", None, unit="tonnes"),
        Parameter("catchability", None),
        Parameter("catchability_with_power", None),
        Parameter("power", 1.0),
        Parameter("catch_scale", 1.0),
        Parameter("extra_sd", 1.0),
        Parameter("link", 1.0),
        Parameter("link_scale", 0.3),
        Parameter("age_correlation", 0.4, _SHARE),
        Parameter("age_correlation_factor", 0.0, REAL),
        Parameter("tag_survival", 0.3, _SHARE),
        Parameter("tag_precision", 0.5, _SHARE, unit="mean / variance"),
    )
}


def _of(role: str, name: str = "", guess: Any = None, **changes: Any) -> Parameter:
    scaled = {} if guess is None else {"start": guess, "scale": (_GUESS, guess)}
    return replace(ROLES[role], name=name or role, role=role, **scaled | changes)


def _each(role: str, names: Iterable[str]) -> list[Parameter]:
    return [_of(role, name) for name in dict.fromkeys(names) if name]


def keys_of(settings: Settings, series: Series, data: Any) -> keys.Keys:
    masks = (data(f"{series.name}_has_{what}") for what in ("known_variance", "relative_weight"))
    return keys.Keys.of(settings, series, *masks)


def cells_of(series: Series, coords: Any) -> tuple[np.ndarray, ...]:
    rows = series.years - coords["year"][0]
    return (rows,) if series.bins is None else (rows, series.bins - coords["age"][0])


def _states(settings: Settings, inputs: Inputs, guess: Population) -> Iterator[Parameter]:
    is_random = settings.first_year == "random"
    inputs.coords["state_year"] = inputs.coords["year"][is_random:]

    def states(name: str, logs: np.ndarray, dim: str) -> Parameter:
        return Parameter(name, logs[is_random:], REAL, dims=("state_year", dim), is_state=True)

    yield _of("initial_numbers", guess=guess.numbers[0], is_random=is_random)
    yield states("log_numbers", guess.log_numbers, "age")
    for name, logs in guess.log_f.items():
        dim, first = f"{name}_f_ages", np.exp(logs[0])
        yield _of("initial_f", f"initial_f_{name}", first, dims=(dim,), is_random=is_random)
        yield states(f"log_f_{name}", logs, dim)


def _f_steps(name: str, settings: Settings, inputs: Inputs, logs: Any) -> Iterator[Parameter]:
    steps = settings.fleets[name].f_steps
    groups = inputs.coords[f"{name}_f_ages"]
    if steps == "separable":
        inputs.coords[dim := f"{name}_shape_ages"] = groups[:-1]
        shape = (logs.mean(axis=0) - logs.mean())[:-1]
        level = logs.mean()
        for part, mean, dims in (("shape", shape, (dim,)), ("level", level, ())):
            yield _of("sigma_f", f"sigma_f_{part}_{name}")
            yield (persistence := _of("f_persistence", f"f_{part}_persistence_{name}"))
            start = mean * (1 - persistence.start)
            yield _of("f_drift", f"f_{part}_drift_{name}", start=start, dims=dims)
        return
    yield from _each("sigma_f", keys.f_sds(settings, name))
    if steps in ("equal", "ar1") and len(groups) > 1:
        lowest = -1 / (len(groups) - 1) if steps == "equal" else -1.0
        yield _of("f_correlation", f"f_correlation_{name}", support=(lowest, 1.0))


def _recruitment(settings: Settings, inputs: Inputs, guess: Population) -> Iterator[Parameter]:
    recruits = float(np.exp(guess.log_numbers[:, 0].mean()))
    if settings.recruitment in ("periods", "ar1"):
        for name in dict.fromkeys(keys.periods(settings, inputs.coords["year"][1:])):
            yield _of("recruitment_level", name, recruits)
    if settings.recruitment == "ar1":
        yield _of("recruitment_autocorrelation")
    elif settings.recruitment not in ("periods", "random-walk"):
        ssb = float(np.median(guess.ssb))
        factor = 1 if settings.recruitment == "hockey-stick" else 2  # to pass near the medians
        yield _of("recruits_per_spawner", guess=factor * recruits / ssb)
        yield _of("recruitment_ssb", guess=ssb)


def _observing(
    series: Series, settings: Settings, inputs: Inputs, guess: Population
) -> Iterator[Parameter]:
    name = series.name
    own = keys_of(settings, series, inputs.arrays.__getitem__)
    gear = settings.gears[name]
    seen = guess.log_seen(name)[cells_of(series, inputs.coords)]
    ratios = np.log(np.maximum(series.values, 1e-300)) - seen
    for q in filter(None, dict.fromkeys(own.q)):
        role = "catchability_with_power" if any(own.power[own.q == q]) else "catchability"
        yield _of(role, q, float(np.exp(ratios[own.q == q].mean())))
    yield from _each("link_scale", own.sd[own.link != ""])
    yield from _each("sigma_observation", (sd for sd in own.sd if sd not in own.sd[own.link != ""]))
    yield from _each("link", own.link) + _each("extra_sd", own.extra_sd)
    yield from _each("power", own.power) + _each("catch_scale", own.scale)
    if gear.correlation == "ar1":
        yield from _each("age_correlation", keys.gaps(settings, series))
    elif gear.correlation == "unstructured":
        ages = keys.ages_in(settings, series)
        pairs = np.transpose(np.tril_indices(np.ptp(ages) + 1, -1)) + ages.min()
        inputs.coords[dim := f"{name}_pair"] = [f"{older}_{younger}" for older, younger in pairs]
        yield _of("age_correlation_factor", f"correlation_factor_{name}", dims=(dim,))


def _by_owner(settings: Settings, inputs: Inputs) -> Iterator[tuple[str, Iterable[Parameter]]]:
    guess = first_guess(settings, inputs)
    sds = keys.process_sds(settings)
    yield "", _each("sigma_recruitment", sds[:1]) + _each("sigma_survival", sds[1:])
    yield "", _recruitment(settings, inputs, guess)
    has_total = any(survey.measure in TOTALS for survey in settings.surveys.values())
    for name, logs in guess.log_f.items():
        yield name, _f_steps(name, settings, inputs, logs)
    for series in inputs.series:
        if (name := series.name) in settings.tags:
            yield name, [_of(role, f"{role}_{name}") for role in ("tag_survival", "tag_precision")]
        else:
            yield name, _observing(series, settings, inputs, guess)
    for name in settings.fleets if has_total else ():
        fished = (a for group in keys.f_groups(settings, settings.fleets[name]) for a in group)
        by_age = keys.sds_by_age(settings, name)
        yield name, _each("sigma_observation", (by_age.get(age, "") for age in fished))
    yield "", _states(settings, inputs, guess)
    yield "", [ROLES["highest_f"]]


def _shared_names(settings: Settings) -> set[str]:
    """The names that a user chose, with each of the prefixes that they can take."""
    given = [settings.survival_sd, *(v for g in settings.gears.values() for _, v in g)]
    names = [n for v in given for n in (v if isinstance(v, dict) else [v]) if isinstance(n, str)]
    prefixes = ("sigma", "sigma_f", "q", "power", "link", "correlation")
    return {f"{prefix}_{name}" for prefix in prefixes for name in names}


def declare(settings: Settings, inputs: Inputs, data: Data) -> list[Parameter]:
    if refused := sorted(set(settings.fleets) - {series.name for series in inputs.series}):
        name = refused[0]
        raise data.fail(f"the fleet '{name}' has no catch above zero. Remove it.")
    for name, fleet in settings.fleets.items():
        inputs.coords[f"{name}_f_ages"] = [
            str(as_text(group, "_")) for group in keys.f_groups(settings, fleet)
        ]
    found = dict[str, Parameter]()
    owners = dict[str, str]()
    shared = _shared_names(settings)
    for owner, parameters in _by_owner(settings, inputs):
        for parameter in parameters:
            name = parameter.name
            is_shared = name in shared or parameter.role == "catch_scale"
            if owners.setdefault(name, owner) != owner and not is_shared:
                raise data.fail(f"two things would be named '{name}'. Rename the series.")
            found.setdefault(name, parameter)
    return list(found.values())


def starts(settings: Settings, inputs: Inputs) -> dict[str, Any]:
    every = (p for _, parameters in _by_owner(settings, inputs) for p in parameters)
    return {parameter.name: parameter.start for parameter in every}
