"""AMISH, the statistical catch-at-age model of the ICES (2017) southern horse mackerel annex."""

from bayeshom.assessments.amish.coordinates import declare
from bayeshom.assessments.amish.inputs import Settings, prepare
from bayeshom.assessments.amish.model import build, stock
from bayeshom.modelling.kind import Kind

KIND = Kind(
    settings=Settings,
    prepare=prepare,
    build=build,
    coordinates=declare,
    optional_priors=frozenset(
        {
            "catchability",
            "concentration",
            "mean_recruitment",
            "selectivity_scale_sd",
            "fleet_change_sd",
            "survey_change_sd",
            "survey_dome_sd",
            "sigma_added",
        }
    ),
    stock=stock,
)
