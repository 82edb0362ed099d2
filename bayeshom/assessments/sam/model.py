"""SAM's equations: random walks in log F, survival with process error, lognormal observations."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.catch_at_age import report_stock
from bayeshom.assessments.sam import keys
from bayeshom.assessments.sam.parameters import cells_of, keys_of
from bayeshom.assessments.sam.population import Population, weight_in
from bayeshom.assessments.sam.settings import TOTALS, Settings, Survey
from bayeshom.assessments.sam.tags import expected_recaptures
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.declaration import Series
from bayeshom.population.recruitment import CURVES
from bayeshom.population.survival import from_first

# What a process adds to the log of its prediction, in variances, for that to be its centre.
CENTRES = {"median": 0.0, "mean": -0.5, "mode": 1.0}
_PARALLEL = 0.99  # the correlation at which SAM takes F to move as one


def build(settings: Settings, model: Builder) -> Population:
    def by_year(states: str, first: str) -> Tensor:
        is_whole = settings.first_year == "estimated"
        return model[states] if is_whole else from_first(pt.log(model[first]), model[states])

    def process(states: str, first: str, mean: Tensor, *spread: Tensor) -> None:
        is_whole = settings.first_year == "estimated"
        model.process(states, from_first(pt.log(model[first]), mean) if is_whole else mean, *spread)

    log_f = {name: by_year(f"log_f_{name}", f"initial_f_{name}") for name in settings.fleets}
    stock = Population(settings, model.data, by_year("log_numbers", "initial_numbers"), log_f)
    process("log_numbers", "initial_numbers", *_next_numbers(settings, model, stock))
    for name, logs in log_f.items():
        step = _separable if settings.fleets[name].f_steps == "separable" else _random_walk
        process(f"log_f_{name}", f"initial_f_{name}", *step(settings, model, name, logs[:-1]))
    for name, series in model.series.items():
        (_recaptures if name in settings.tags else _observe)(settings, model, stock, series)

    report_stock(settings, model, stock.numbers, stock.fishing)
    model.quantity("catch", pt.where(model.data("has_catch"), stock.total_tonnes(), np.nan), "year")
    return stock


def _by_name(model: Builder, names: Iterable[str], of: Any = pt.as_tensor, none: float = 1) -> Any:
    """A vector of those parameters, or of a function of each."""
    distinct, index = np.unique(np.array(list(names), str), return_inverse=True)
    return pt.stack([of(model[str(n)] if n else np.float64(none)) for n in distinct])[index]


def _log_recruits(settings: Settings, model: Builder, stock: Population) -> Tensor:
    """From the second year on."""
    before, years = stock.log_numbers[:-1, 0], model.coords["year"]
    if settings.recruitment == "random-walk":
        return before
    if settings.recruitment in ("periods", "ar1"):
        level = _by_name(model, keys.periods(settings, years[1:]), pt.log)
        if settings.recruitment == "periods":
            return level
        return level + model["recruitment_autocorrelation"] * (before - level)
    parents = stock.ssb[np.maximum(np.arange(1, len(years)) - settings.ages[0], 0)]
    name, *parameters = curve(settings, model["recruits_per_spawner"], model["recruitment_ssb"])
    return pt.log(CURVES[name](parents, *parameters))


def curve(settings: Settings, slope: Any, ssb: Any) -> tuple[str, Any, Any]:
    """From its slope at the origin, and the SSB of its peak, its half level or its break."""
    if settings.recruitment == "ricker":
        return "ricker", slope, 1 / ssb
    if settings.recruitment == "beverton-holt":
        return "beverton-holt", slope * ssb, ssb
    return "segmented", slope, ssb


def _next_numbers(settings: Settings, model: Builder, stock: Population) -> tuple[Tensor, Tensor]:
    survivors = (stock.log_numbers - stock.total)[:-1]
    oldest = survivors[:, -2]
    if settings.plus_group:
        oldest = oldest + pt.softplus(survivors[:, -1] - oldest)
    parts = [_log_recruits(settings, model, stock)[:, None], survivors[:, :-2], oldest[:, None]]
    mean, sd = pt.concatenate(parts, axis=1), _by_name(model, keys.process_sds(settings))
    older = [CENTRES[settings.survival_centre]] * (len(model.coords["age"]) - 1)
    shift = np.array([CENTRES[settings.recruitment_centre], *older])
    return mean + shift * sd**2 if shift.any() else mean, sd


def _random_walk(settings: Settings, model: Builder, name: str, before: Tensor) -> Any:
    sds, steps = keys.f_sds(settings, name), settings.fleets[name].f_steps
    if steps == "independent" or len(sds) == 1:
        return before, _by_name(model, sds)
    rho = np.float64(_PARALLEL) if steps == "parallel" else model[f"f_correlation_{name}"]
    apart = np.abs(np.subtract.outer(*[np.arange(len(sds))] * 2))  # in groups, not in ages
    powers = pt.cumprod(pt.stack([np.float64(1), *[rho] * (len(sds) - 1)]))
    return before, _by_name(model, sds), powers[apart if steps == "ar1" else np.minimum(apart, 1)]


def _separable(settings: Settings, model: Builder, name: str, before: Tensor) -> Any:
    """The mean of log F over the groups, and each group's departure from it, are AR(1)."""
    count = len(model.coords[f"{name}_f_ages"])
    to_parts = np.vstack([np.eye(count)[:-1] - 1 / count, np.full(count, 1 / count)])
    to_groups = np.linalg.inv(to_parts)

    def by_part(pattern: str) -> Tensor:
        shape, level = (model[f"{pattern.format(part)}_{name}"] for part in ("shape", "level"))
        return pt.concatenate([pt.broadcast_to(shape, (count - 1,)), [level]])

    parts = by_part("f_{}_persistence") * (before @ to_parts.T) + by_part("f_{}_drift")
    if settings.first_year == "random":  # as in SAM, whose flat first year is flat in the parts
        model.penalty(f"{name}_first_year", pt.constant(np.log(count)))
    return parts @ to_groups.T, *_sd_and_correlation(to_groups * by_part("sigma_f_{}"))


def _sd_and_correlation(root: Tensor) -> tuple[Tensor, Tensor]:
    sd = pt.sqrt(pt.sqr(root).sum(axis=1))
    return sd, (root / sd[:, None]) @ (root / sd[:, None]).T


def _correlation(settings: Settings, model: Builder, series: Series) -> Tensor | None:
    if not series.is_correlated:
        return None
    count = np.ptp(keys.ages_in(settings, series)) + 1
    if settings.gears[series.name].correlation == "unstructured":
        below = model[f"correlation_factor_{series.name}"]
        root = pt.as_tensor(np.eye(count))[np.tril_indices(count, -1)].set(below)
        return _sd_and_correlation(root)[1]
    is_after = np.tri(count, count - 1, -1)
    is_between = np.abs(is_after[:, None] - is_after).reshape(count**2, -1)
    logs = is_between @ _by_name(model, keys.gaps(settings, series), pt.log)
    return pt.exp(logs).reshape((count, count))


def _log_expected(model: Builder, seen: Tensor, series: Series, own: keys.Keys) -> Tensor:
    powered = _by_name(model, own.power) * seen[cells_of(series, model.coords)]
    return powered + _by_name(model, own.q, pt.log) - _by_name(model, own.scale, pt.log)


def _linked_sd(model: Builder, own: keys.Keys, log_expected: Tensor) -> Tensor:
    """variance = log(1 + sigma × expected^(link - 1))"""
    log_sigma, link = _by_name(model, own.sd, pt.log), _by_name(model, own.link)
    return pt.sqrt(pt.softplus(log_sigma + (link - 1) * log_expected))


def _keys_of_gaps(settings: Settings, model: Builder, gaps: Series) -> keys.Keys:
    """A parameter that no observation uses is not in the model, and so counts as none."""
    own = keys.Keys.of(settings, gaps, False, False)
    return keys.Keys(*(np.array([n if n in model else "" for n in names], str) for names in own))


def _note_gaps(settings: Settings, model: Builder, seen: Tensor, series: Series) -> None:
    gaps = keys.unobserved(settings, series, np.arange(series.years[0], series.years[-1] + 1))
    if len(gaps.years):
        own = _keys_of_gaps(settings, model, gaps)
        model.unobserved[series.name] = gaps.years, _log_expected(model, seen, gaps, own)


def _note_linked_gaps(settings: Settings, model: Builder, seen: Tensor, series: Series) -> None:
    """SAM keeps missing observations as random effects, which matters if their SDs follow the
    states. That is an artefact of its Laplace approximation, so only its flat priors bring it."""
    cells = model.data(f"{series.name}_missing")
    is_linked = _keys_of_gaps(settings, model, keys.at_cells(series, cells)).link != ""
    if is_linked.any():
        gaps = keys.at_cells(series, cells[is_linked])
        own = _keys_of_gaps(settings, model, gaps)
        log_expected = _log_expected(model, seen, gaps, own)
        model.sds_of_missing[series.name] = _linked_sd(model, own, log_expected)


def _observe(settings: Settings, model: Builder, stock: Population, series: Series) -> None:
    name, cells = series.name, cells_of(series, model.coords)
    own, gear = keys_of(settings, series, model.data), settings.gears[name]
    mean = _log_expected(model, seen := stock.log_seen(name), series, own)
    _note_gaps(settings, model, seen, series)
    if isinstance(gear, Survey) and gear.measure in TOTALS:
        sd = _sd_of_total(settings, model, stock, weight_in(gear))[cells]
    else:
        sd = _by_name(model, own.sd)
    if any(own.link):
        sd = pt.where(own.link != "", _linked_sd(model, own, mean), sd)
        if settings.missing_observations == "as-sam" and model.is_flat("initial_numbers"):
            _note_linked_gaps(settings, model, seen, series)
    sd = sd * _by_name(model, own.extra_sd)
    if model.has_data(f"{name}_relative_weight"):
        sd = sd / pt.sqrt(model.data(f"{name}_relative_weight"))
    if model.has_data(f"{name}_known_variance"):
        known = pt.sqrt(model.data(f"{name}_known_variance"))
        sd = pt.where(model.data(f"{name}_has_known_variance"), known, sd)
    model.observe(name, pt.exp(mean), sd, correlation=_correlation(settings, model, series))


def _sd_of_total(settings: Settings, model: Builder, stock: Population, weight: str) -> Tensor:
    """That of the sum of the catches at age, to first order."""
    variance = 0.0
    for name, by_age in stock.tonnes(weight).items():
        names = (keys.sds_by_age(settings, name).get(age, "") for age in settings.ages_of())
        sds = _by_name(model, (n if n in model else "" for n in names), none=0)
        variance += pt.sqr(sds * by_age).sum(axis=1)
    return pt.sqrt(variance) / stock.total_tonnes(weight)


def _recaptures(settings: Settings, model: Builder, stock: Population, series: Series) -> None:
    name = series.name
    cells = model.data(f"{name}_release") - model.coords["year"][0], model.columns(name)
    expected = expected_recaptures(
        model[f"tag_survival_{name}"], model.data(f"{name}_effort"), stock.log_numbers[cells]
    )
    model.observe(name, expected, model[f"tag_precision_{name}"])
