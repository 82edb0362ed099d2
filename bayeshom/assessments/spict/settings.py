"""SPiCT's keys of model.toml."""

from typing import Literal

from pydantic import Field

from bayeshom.assessments.abundance_indices import IndexSettings


class Settings(IndexSettings):
    # A point fit has SPiCT's 16 unless told otherwise. A posterior would take ten times as long.
    steps_per_year: int = Field(4, ge=1, le=32)
    reference_points: Literal["stochastic", "deterministic"] = "stochastic"
