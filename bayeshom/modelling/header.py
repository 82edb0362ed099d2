"""The settings that all kinds of model share."""

from typing import Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveInt

from bayeshom.io.schema import Schema

RecruitmentKind = Literal["fitted", "mean", "mean-first", "past", "resampled"]


class SamplerSettings(Schema):
    chains: int = 4
    draws: int = 1000
    tune: int = 400
    target_accept: float = Field(0.9, gt=0, lt=1)
    retry: bool = True  # after a few divergences, sample again with smaller steps
    go_on: bool = True  # while only R-hat or the ESS falls short
    whiten: bool | None = None  # by the curvature at the mode; by default in large models


class SavedFit(Schema):
    """The fit of another program that a model was imported from."""

    program: str
    objective: float
    ours_there: float | None = None  # at its parameters, if the import could check that
    model: str  # a fingerprint of the settings, data and priors as they were imported


class Header(Schema):
    """The keys of model.toml that every kind of model has."""

    kind: str
    title: str = ""
    description: str = ""
    source: str = ""
    simulated: bool = False
    priors: str | None = None
    compare_with_hessian: bool = False
    laplace: bool = False  # a MAP integrates the random effects out, as it always does states
    random_effects: list[str] | None = None  # by default those that the kind declares
    unsettled: dict[str, str] = {}  # what an import could not know; any entry stops a fit
    saved_fit: SavedFit | None = None
    data: dict[str, Any] = {}
    sampler: SamplerSettings = SamplerSettings()
    starts: PositiveInt | None = None  # of every MAP, for a model with several optima
    refpoints: dict[str, Any] = {}  # agreed points, and other defaults for `refpoints`
    forecast: dict[str, Any] = {}  # the assumptions of `forecast`, `project` and `mse`
    projected_catches: list[NonNegativeFloat] = []  # the default scenarios of `project`
    future_recruitment: RecruitmentKind | None = None  # in `forecast` and `project`
