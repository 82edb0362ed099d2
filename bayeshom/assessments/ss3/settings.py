"""What a model.toml of kind `ss3` may say."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    model_validator,
)

from bayeshom.assessments.catch_at_age import AgeSettings
from bayeshom.errors import LIMITS
from bayeshom.io.ranges import Years
from bayeshom.io.schema import Name, Schema, Span


def _rising(values: list[float]) -> list[float]:
    if values != sorted(set(values)):
        raise ValueError("give each value once, from the lowest to the highest")
    return values


Edges = Annotated[list[float], Field(max_length=LIMITS["columns"]), AfterValidator(_rising)]
Month = Annotated[float, Field(ge=1, lt=13)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]
Year = Annotated[int, Field(ge=-LIMITS["ages"], le=9999)]
By = Literal["length", "age"]
BY_LENGTH_AND_AGE: tuple[By, ...] = ("length", "age")


class Mortality(Schema):
    """Without either list, M is one parameter."""

    at_ages: Edges = []  # a parameter at each, with straight lines between them
    by_age: list[PositiveFloat] = []
    male_by_age: list[PositiveFloat] = []


class Growth(Schema):
    length_bins: Annotated[Edges, Field(min_length=2)]  # lower edges, in cm
    smallest_measured: float = 0.0  # where a double normal begins
    young_age: NonNegativeFloat  # that of `young_length`
    old_age: PositiveFloat | None = None  # without it, `old_length` is the asymptote
    # How far the plus group has grown: by the rule of version 3.24, not at all, or under this Z.
    plus_group: Literal["as_3.24", "as_oldest_age"] | PositiveFloat = "as_3.24"
    spread: Literal["cv", "sd"] = "cv"
    spread_follows: By = "length"
    added_sd: NonNegativeFloat = 0.0


class Fecundity(Schema):
    maturity: Literal["logistic_in_length", "logistic_in_age", "by_length", "by_age", "included"]
    values: list[NonNegativeFloat] = []  # of maturity, or of fecundity by age if that includes it
    first_mature_age: NonNegativeFloat = 0
    eggs: Literal[
        "per_kg", "power_of_length", "power_of_weight", "linear_in_length", "linear_in_weight"
    ] = "per_kg"


class Recruitment(Schema):
    curve: Literal["beverton-holt", "ricker", "constant"] = "beverton-holt"
    starts_on_curve: bool = False  # the first equilibrium has the curve's recruits, and not R0
    main_years: Span | None = None  # of the deviations; later years' are the late ones
    early_from: Year | None = None
    ramp: tuple[float, float, float, float] | None = None  # the years of its four corners
    ramp_top: NonNegativeFloat = 1.0
    ramp_when_fixed: Years = ""  # years that keep it even if their deviations are fixed
    late_multiplier: PositiveFloat = 1.0
    late_on_curve: bool = True  # or else about R0


class Selectivity(Schema):
    """Its ages, or the lower edges of its lengths."""

    curve: Literal["flat", "logistic", "double_normal", "steps", "logits"] = "flat"
    same_as: Name | None = None
    first: float | None = None  # that is selected
    last: float | None = None
    flat_from: float | None = None  # of a double normal
    repeated: list[NonNegativeInt] = []  # ages that have the step or logit of the age before


class SelectivityDeviations(Schema):
    """By year and age."""

    years: Span
    ages: Span
    own_sd_to_age: int | None = None  # by default one SD serves all the ages
    before: Literal["none", "nearest", "mean"] = "none"
    after: Literal["none", "nearest", "mean"] = "none"
    year_correlation: Correlation = 0.0
    age_correlation: Correlation = 0.0


class Compositions(Schema):
    errors: Literal["multinomial", "dirichlet", "dirichlet_saturating"] = "multinomial"
    concentration: Name | None = None  # fleets that give the same name share that parameter
    tail_share: float | None = None  # an end bin with no more than this joins its neighbour
    top_bins_pooled: NonNegativeInt = 0
    unsexed_bins: NonNegativeInt = 0  # the first ones, in which males count with females
    added_share: NonNegativeFloat = 0.0
    sample_size_factor: NonNegativeFloat = 1.0
    least_sample_size: NonNegativeFloat = 0.0
    emphasis: NonNegativeFloat = 1.0


class Index(Schema):
    measure: Literal[
        "numbers", "biomass", "f", "ssb", "recruitment", "deviation", "ssb_times_deviation"
    ] = "biomass"
    errors: Literal["lognormal", "lognormal_about_mean", "student"] = "lognormal"
    freedom: PositiveFloat = 4.0  # of Student's t
    added_se: float = 0.0
    floats: bool = False  # if its log q has no entry in the priors
    floats_to_mean: bool = False
    emphasis: NonNegativeFloat = 1.0


class Gear(Schema):
    """A fleet or a survey. Its two selectivities multiply."""

    length_selectivity: Selectivity = Selectivity()
    age_selectivity: Selectivity = Selectivity()
    selectivity_deviations: SelectivityDeviations | None = None
    index: Index = Index()
    lengths: Compositions = Compositions()
    ages: Compositions = Compositions()
    mean_lengths_factor: PositiveFloat = 1.0  # of the numbers of fish measured
    mean_lengths_emphasis: NonNegativeFloat = 1.0

    def selectivity(self, by: By) -> Selectivity:
        return self.length_selectivity if by == "length" else self.age_selectivity


class Fleet(Gear):
    catch_unit: Literal["tonnes", "thousands"] = "tonnes"
    f: Literal["hybrid", "parameters"] = "hybrid"
    catch_emphasis: NonNegativeFloat = 1.0
    initial_catch: NonNegativeFloat = 0.0  # of the equilibrium before the first year
    initial_catch_se: PositiveFloat = 0.1
    initial_catch_emphasis: NonNegativeFloat = 1.0


class Varying(Schema):
    """How one parameter changes by year: by blocks, then a covariate, then deviations."""

    blocks: list[Span] = Field([], max_length=LIMITS["years"])
    block_form: Literal["multiplies", "adds", "replaces", "accumulates"] = "replaces"
    covariate: Name | None = None
    covariate_form: Literal["multiplies", "adds"] = "adds"
    deviation_years: Span | None = None
    deviation_form: Literal["multiplies", "adds", "walks", "reverts", "reverts_within"] = "adds"
    within: tuple[float, float] | None = None  # the bounds of the last form
    keeps_last: bool = False  # after the last deviation
    old_penalty: bool = False  # that of versions before 3.30.13

    @model_validator(mode="after")
    def _has_bounds(self) -> Self:
        if (self.deviation_form == "reverts_within") != bool(self.within):
            raise ValueError('give within = [LOW, HIGH] and "reverts_within" together')
        return self

    @property
    def is_correlated(self) -> bool:
        return self.old_penalty or self.deviation_form.startswith("reverts")


class AgeingError(Schema):
    """How each true age is read."""

    mean: list[float] = []  # by default the age plus a half
    sd: list[PositiveFloat]


class ReportedF(Schema):
    basis: Literal["weighted", "mean", "sum_of_fleets", "by_weight", "by_number"] = "mean"
    from_age: NonNegativeInt = 0  # of the stock that the last two set the catch against


class StatedPrior(Schema):
    """As a line of a control file has it."""

    form: Literal["normal", "lognormal", "lognormal_about_mean", "symmetric_beta", "beta", "gamma"]
    mean: float
    sd: PositiveFloat
    lower: float
    upper: float


class Objective(Schema):
    """What Stock Synthesis's optimiser counts. None of it but the last affects a posterior."""

    soft_bounds: bool = False
    counts_log_sd: bool = True
    forecast_years: int = Field(0, ge=0, le=LIMITS["years"])
    ramp_in_forecast: bool = False
    recruitment_emphasis: NonNegativeFloat = 1.0
    late_recruitment_emphasis: NonNegativeFloat = 1.0
    prior_emphasis: NonNegativeFloat = 1.0
    deviation_emphasis: NonNegativeFloat = 1.0
    floating_q_priors: dict[Name, StatedPrior] = {}
    prior_constant: float = 0.0  # from the priors of what is not estimated
    soft_bound_constant: float = 0.0
    initial_regime_emphasis: NonNegativeFloat = 1.0
    approximate_normal: bool = False  # its polynomial in place of the normal distribution


class Settings(AgeSettings):
    oldest_age: int = Field(ge=2, lt=LIMITS["ages"])
    written_for: int | None = None  # the last year of catch, when the years below were stated
    sexes: Literal[1, 2] = 1
    ssb_of_females: bool = False  # with one sex
    offsets: Literal["none", "males", "chained"] = "none"
    subseasons: int = Field(2, ge=2, le=24, multiple_of=2)
    spawning_month: Month = 1.0
    settlement_month: Month = 1.0
    settlement_age: Literal[0, 1] = 0
    mortality: Mortality = Mortality()
    growth: Growth | None = None
    fecundity: Fecundity | None = None  # without it, weights and fecundity come from tables
    recruitment: Recruitment = Recruitment()
    bias_ramp: bool = False
    highest_f: PositiveFloat = 4.0
    hybrid_passes: int = Field(4, ge=1, le=20)
    reported_f: ReportedF = ReportedF()
    fleets: dict[Name, Fleet] = Field(min_length=1, max_length=LIMITS["fleets"])
    surveys: dict[Name, Gear] = Field({}, max_length=LIMITS["fleets"])
    age_bins: Edges = []  # lower edges
    ageing_errors: list[AgeingError] = Field([], max_length=LIMITS["years"])
    varying: dict[Name, Varying] = {}
    starting_values: dict[Name, float] = {}
    objective: Objective = Objective()

    @property
    def gears(self) -> dict[str, Gear]:
        return {**self.fleets, **self.surveys}

    @property
    def has_weight_tables(self) -> bool:
        return self.fecundity is None

    @property
    def sex_prefixes(self) -> tuple[str, ...]:
        """Of the names of parameters and tables."""
        return ("", "male_")[: self.sexes]

    @property
    def spawning_date(self) -> float:
        return (self.spawning_month - 1) / 12

    @property
    def settlement_date(self) -> float:
        return (self.settlement_month - 1) / 12

    @property
    def settles_next_year(self) -> bool:
        return bool(self.settlement_age) or self.settlement_month < self.spawning_month
