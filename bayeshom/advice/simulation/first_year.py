"""From a fitted stock to the simulator's state in the year after the assessment."""

from dataclasses import replace
from functools import partial, singledispatch
from typing import Any, NamedTuple

import numpy as np

from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.assumptions.outlook import rows_for
from bayeshom.advice.assumptions.past_recruits import last_recruitment_year, replaces_last
from bayeshom.advice.assumptions.past_selectivity import selectivity_rows
from bayeshom.advice.simulation.age_structured import Baranov
from bayeshom.advice.simulation.bycatch import draw_bycatch
from bayeshom.advice.simulation.environment import Environment, SurvivalError, of_step
from bayeshom.advice.simulation.pool import Pool, Tables, replicate_last
from bayeshom.advice.simulation.pulse import Pulse
from bayeshom.advice.simulation.recruits import draw_recruits
from bayeshom.advice.simulation.simulator import State
from bayeshom.advice.simulation.split import Split
from bayeshom.advice.simulation.stepped import Stepped
from bayeshom.advice.simulation.surplus import Surplus
from bayeshom.errors import InputError
from bayeshom.population.age_stock import AgeStock
from bayeshom.population.biomass_stock import BiomassStock
from bayeshom.population.mortality import Mortality
from bayeshom.population.stepped_stock import SteppedStock
from bayeshom.population.stock import Stock

Rng = np.random.Generator | None  # None is a future without noise


class Noise(NamedTuple):
    """Each source has its own stream, so that no option shifts another's numbers."""

    shape: tuple[int, int]  # years × replicates
    process: Rng
    biology: Rng
    fishery: Rng
    bycatch: Rng
    advice: Rng
    spare: Rng
    survival: Rng


@singledispatch
def first_year(stock: Stock, basis: Basis, noise: Noise) -> State:
    raise NotImplementedError


@first_year.register
def _of_biomass(stock: BiomassStock, basis: Basis, noise: Noise) -> State:
    shocks = np.zeros((noise.shape[0], 1))
    if noise.process:
        shocks = noise.process.standard_normal(noise.shape)
    return Surplus(
        stock=stock,
        biomass=stock.biomass[:, -1],
        process=np.exp(shocks * stock.sigma_process),
        last_f=basis.last_f,
        changes=basis.changes,
    )


@first_year.register
def _of_steps_in_year(stock: SteppedStock, basis: Basis, noise: Noise) -> State:
    years, replicates = noise.shape
    shocks = np.zeros((years, stock.steps_per_year, 1))
    if noise.process:
        shocks = noise.process.standard_normal((years, stock.steps_per_year, replicates))
    return Stepped(
        stock=stock,
        biomass=stock.biomass[:, -1],
        process=shocks,
        last_f=basis.last_f,
        changes=basis.changes,
    )


@first_year.register
def _of_ages(stock: AgeStock, basis: Basis, noise: Noise) -> State:
    """The assessment's last year, stepped on under its own mortality."""
    environment = _environment(stock, basis, noise)
    numbers = stock.numbers[:, -1].T.copy()
    ssb = stock.size.T
    parents = ssb[max(len(ssb) - 1 - environment.lag, 0)]
    rule = basis.recruitment
    last_estimate = last_recruitment_year(stock)
    replaces = replaces_last(stock, rule) or last_estimate in rule.given
    is_replaced = np.isnan(numbers[0]) | (replaces and last_estimate == stock.years[-1])
    expected = environment.recruits(-1, parents) * environment.sex_ratio
    numbers[0] = np.where(is_replaced, expected, numbers[0])

    fished: Any = Baranov
    if stock.pulse:
        fished = partial(Pulse, shortage=stock.pulse)
    elif split := basis.split:
        fished = partial(Split, fleets=tuple(split), shares=np.array([*split.values()]))
    last: Baranov = fished(
        environment=environment,
        numbers=numbers,
        conditions=environment.conditions(None),
        past_ssb=(*[ssb[0]] * environment.lag, *ssb[:-1]),
        last_f=basis.last_f,
        last_recruits=numbers[0].sum(axis=0),
    )
    survival = Mortality(stock.fishing_mortality[:, -1], stock.natural_mortality[:, -1]).survival
    first = last.a_year_later(np.ascontiguousarray(survival.T), ssb[-1], last.last_f)
    if stock.process and stock.process.next_numbers is not None:
        numbers = stock.process.next_numbers.T.copy()
        if replaces:
            numbers[0] = first.numbers[0]
        return replace(first, numbers=numbers)
    return first


def _environment(stock: AgeStock, basis: Basis, noise: Noise) -> Environment:
    rows = basis.biology_rows()
    of_fishery = _fishery(stock, basis)
    of_biology = {n: table for n, table in _biology(stock, rows).items() if n not in of_fishery}
    fishery = Pool(_averaged(of_fishery) if "selectivity_years" in basis.averaged else of_fishery)
    if "biology_years" in basis.averaged:
        of_biology = _with_survey_year(_averaged(of_biology), stock, basis)
    biology = Pool(of_biology)
    for pool, rng in ((biology, noise.biology), (fishery, noise.fishery)):
        if rng:
            pool.resample(rng, noise.shape)

    shares = {
        n: _recent(getattr(stock, n), rows) for n in ("f_before_spawning", "m_before_spawning")
    }
    before_spawning = {
        name: np.ascontiguousarray(share[:, 0].T)
        for name, share in _with_survey_year(_averaged(shares), stock, basis).items()
    }
    survival_seed = int(noise.survival.integers(2**63)) if noise.survival else None
    return Environment(
        biology=biology,
        fishery=fishery,
        known=_known_years(stock, basis),
        before_spawning={name: share for name, share in before_spawning.items() if share.any()},
        steps=stock.steps,
        spawning_date=stock.spawning_date,
        recruits=draw_recruits(stock, basis.recruitment, noise.shape, noise.process),
        sex_ratio=np.array([*stock.sexes.values()])[:, None],
        ages=stock.ages,
        lag=stock.recruitment_lag,
        fbar_rows=stock.fbar_columns,
        weighted_f=basis.weighted_f,
        has_plus_group=stock.has_plus_group,
        survival_error=SurvivalError(stock.process, survival_seed) if stock.process else None,
        changes=basis.changes,
        growth=basis.growth.table(stock.ages) if basis.growth else None,
        bycatch=tuple(
            draw_bycatch(
                fleet, stock.years, noise.shape, noise.bycatch and noise.bycatch.spawn(1)[0]
            )
            for fleet in basis.bycatch
        ),
    )


def _known_years(stock: AgeStock, basis: Basis) -> dict[int, Tables]:
    """The rows that are given, and the biology of a survey's year after the last catch."""
    first = int(stock.years[-1]) + 1
    rows = rows_for(stock, basis.given_rows)
    if stock.next_biology:
        rows[first] = vars(stock.next_biology) | rows.get(first, {})
    return {
        year - first: {name: replicate_last(row) for name, row in own.items()}
        for year, own in rows.items()
    }


def _averaged(tables: Tables) -> Tables:
    return {name: table.mean(axis=1, keepdims=True) for name, table in tables.items()}


def _with_survey_year(means: Tables, stock: AgeStock, basis: Basis) -> Tables:
    """That year counts in the means of the stock's own biology. It has nothing of the catch."""
    if not (basis.biology_years and basis.averages_survey_year):
        return means
    first, last = basis.biology_years
    share = 1 / (last - first + 1)
    latest = {
        name: replicate_last(row).T[:, None] for name, row in vars(stock.next_biology).items()
    }
    return means | {n: (1 - share) * means[n] + share * latest[n] for n in latest if n in means}


def _recent(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return replicate_last(table).T[:, rows]


def _of_steps(stock: AgeStock, names: tuple[str, ...], rows: np.ndarray) -> Tables:
    return {
        of_step(name, number): _recent(table, rows)
        for number, step in enumerate(stock.steps)
        for name, table in step.tables.items()
        if name in names
    }


def _biology(stock: AgeStock, rows: np.ndarray) -> Tables:
    tables = {
        "natural_mortality": _recent(stock.natural_mortality, rows),
        "stock_weight": _weights(stock.stock_weight, rows),
        "catch_weight": _weights(stock.catch_weight, rows),
        "maturity": _recent(stock.maturity, rows),
    }
    if stock.landed_share is not None:
        tables["landed_share"] = _recent(stock.landed_share, rows)
    if stock.landed_weight is not None:
        tables["landed_weight"] = _weights(stock.landed_weight, rows)
    return tables | _of_steps(stock, ("m_share", "relative_weight"), rows)


def _fishery(stock: AgeStock, basis: Basis) -> Tables:
    """How the managed fleets fished in the years that selectivity is taken from."""
    rows = selectivity_rows(basis)
    return _selected(stock, basis, rows) | _of_steps(stock, ("f_share",), rows)


def _selected(stock: AgeStock, basis: Basis, rows: np.ndarray) -> Tables:
    """Selectivity and, where it goes with that, the weight of what is selected."""
    if fleet := basis.directed:
        selectivity = fleet.selectivity.in_rows(rows)
        if not (stock.fbar(selectivity) > 0).all():
            raise InputError(
                f"The {fleet.name} fleet selects none of the fbar_ages, so it has no F. "
                "Change fbar_ages or directed_fleet in model.toml, or give fleets='all'."
            )
        return {"selectivity": selectivity, "catch_weight": fleet.weight.in_rows(rows)}

    if taking := [fleet for fleet in stock.fleets if fleet.name in (basis.split or ())]:
        selectivities = [fleet.selectivity.in_rows(rows) for fleet in taking]
        weights = [
            _weights(fleet.weight.values, fleet.weight.block_of_year[rows]) for fleet in taking
        ]
        return {
            "selectivity": np.concatenate(selectivities, axis=-1),
            "catch_weight": np.concatenate(weights, axis=-1),
        }

    fishing = stock.fishing_mortality[:, rows]
    if stock.pulse:
        return {"selectivity": -np.expm1(-fishing), "catch_weight": stock.catch_weight[:, rows]}
    if "selectivity_years" in basis.averaged:
        fishing = fishing.mean(axis=1, keepdims=True)
    return {"selectivity": fishing / stock.fbar(fishing)[..., None, None]}


def _weights(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A zero means that none was measured. It takes that age's mean in these years, or in all."""

    def mean(weight: np.ndarray) -> np.ndarray:
        return np.asarray(weight.sum(axis=1) / np.maximum((weight > 0).sum(axis=1), 1))[:, None]

    every = replicate_last(table).T
    recent = every[:, rows]
    return np.where(recent > 0, recent, np.where(mean(recent) > 0, mean(recent), mean(every)))
