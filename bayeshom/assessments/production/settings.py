"""The production model's keys of model.toml."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from bayeshom.assessments.abundance_indices import IndexSettings
from bayeshom.io.schema import Name, Schema


class Index(Schema):
    table: str = "indices"
    # Several columns are pooled by their mean effort, as in the paper: a harmonic mean of CPUE.
    columns: list[str] | None = None
    weight: NonNegativeFloat = 1.0
    errors: str | None = None  # their column
    error_kind: Literal["cv", "percent-cv", "se", "log-se"] = "log-se"


class Settings(IndexSettings):
    time: Literal["continuous", "discrete"] = "continuous"
    process_error: bool = False
    process_error_from: int | Literal["first-index"] | None = None  # the first year that it moves
    first_year_process_error: bool = False  # on top of the prior of the first depletion
    # The depletion below which production falls further. It must lie below BMSY, even Fox's.
    low_production_below: float = Field(0.0, ge=0, le=0.35)
    depletion_limits: tuple[PositiveFloat, PositiveFloat] | None = None  # kept by a penalty
    fixed_observation_error: NonNegativeFloat = 0.0  # a log SD that every index has besides
    catch_columns: list[str] | None = None  # added up; by default the table's only column
    indices: dict[Name, Index] | None = None  # by default, each column of the table `indices`

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.process_error_from or self.first_year_process_error) and not self.process_error:
            raise ValueError(
                "process_error_from and first_year_process_error need process_error = true"
            )
        if self.low_production_below and self.time == "continuous":
            raise ValueError('low_production_below needs time = "discrete"')
        if self.depletion_limits and self.depletion_limits[0] >= self.depletion_limits[1]:
            raise ValueError("give depletion_limits as [LOW, HIGH]")
        return self
