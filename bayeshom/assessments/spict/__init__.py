"""SPiCT, the surplus production model in continuous time of Pedersen and Berg (2017)."""

from bayeshom.assessments.spict.coordinates import declare
from bayeshom.assessments.spict.inputs import cut_at, prepare
from bayeshom.assessments.spict.model import build
from bayeshom.assessments.spict.priors import objective_constant, why_no_posterior
from bayeshom.assessments.spict.settings import Settings
from bayeshom.assessments.spict.starting_values import other_starts, starts
from bayeshom.assessments.spict.stock import remarks, sources, stock
from bayeshom.modelling.kind import Kind

KIND = Kind(
    settings=Settings,
    prepare=prepare,
    build=build,
    coordinates=declare,
    optional_priors=frozenset({"catchability", "sigma_index"}),
    point_fit_defaults={"steps_per_year": 16},
    starts=starts,
    other_starts=other_starts,
    stock=stock,
    sources=sources,
    cut_at=cut_at,
    objective_constant=objective_constant,
    why_no_posterior=why_no_posterior,
    remarks=remarks,
    errors_to_a_limit=1.96,
    unpredicted_years=1,
    has_checklist=True,
    ices_name="SPiCT",
    key_quantities=("b_over_bmsy", "f_over_fmsy", "final_b_over_bmsy", "final_f_over_fmsy"),
)
