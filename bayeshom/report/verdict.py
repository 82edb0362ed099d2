"""A fit's verdict and remarks in words, the same wherever it is shown."""

from bayeshom.inference.results.fit import Fit


def verdict(fit: Fit) -> str:
    run = fit.run

    def figure(key: str, style: str) -> str:
        return "undefined" if run[key] is None else format(run[key], style)

    if fit.is_posterior:
        detail = (
            f"R-hat {figure('max_rhat', '.3f')}, bulk ESS {figure('min_ess_bulk', ',.0f')}, "
            "tail ESS "
            f"{figure('min_ess_tail', ',.0f')}, {run['divergences']} divergences, BFMI "
            f"{figure('min_bfmi', '.2f')}"
        )
    elif "objective" in run:
        detail = (
            ("Laplace " if run["method"] == "laplace" else "")
            + (
                f"objective {run['objective']:.3f}, largest gradient {run['max_gradient']:.1e}, "
                f"{run['starts_at_minimum']} of {run['starts']} starts at this minimum"
            )
            + (f", AICc {run['aicc']:.1f}" if run["aicc"] is not None else "")
        )
    else:
        detail = f"{run['method']}, which gives no limits"
    return f"{'Converged' if fit.converged else 'NOT CONVERGED'}: {detail}."


def remarks(fit: Fit) -> list[str]:
    run = fit.run
    return [
        *(["The data are simulated."] if run["simulated"] else []),
        *(["The PyMC model was changed in Python."] if run["edited_in_python"] else []),
        *run["problems"],
        *(f"Warning: {warning}" for warning in run["warnings"]),
        *_other_optima(fit),
        *run.get("notes", []),
        *_components(fit),
        *_of_kind(fit),
        *_msy_basis(fit),
    ]


def _components(fit: Fit) -> list[str]:
    parts = fit.run.get("objective_components", {})
    listed = ", ".join(f"{name} {value:.4f}" for name, value in parts.items())
    return [f"The objective by component: {listed}."] if parts else []


def _other_optima(fit: Fit) -> list[str]:
    if len(optima := fit.run.get("optima", ())) < 2:
        return []
    return [
        f"Warning: the starts found {len(optima)} distinct optima, the next worse by "
        f"{optima[1]['objective'] - optima[0]['objective']:.2f}. The errors describe the best "
        "alone. The table 'optima' lists them, and more --starts may find others."
    ]


def sort_of_msy(fit: Fit) -> str:
    return "stochastic" if fit.definition.inputs.has_stochastic_msy else "deterministic"


def _of_kind(fit: Fit) -> list[str]:
    definition = fit.definition
    return (
        definition.kind.remarks(definition.settings, fit.draws) if definition.kind.remarks else []
    )


def _msy_basis(fit: Fit) -> list[str]:
    if "msy" not in fit.own:
        return []
    is_ices_own = "f_over_fmsy" in fit.own  # as a production curve's is
    return [
        f"Basis: mean F is of all fleets; MSY and FMSY are {sort_of_msy(fit)}, for "
        f"{fit.definition.inputs.msy_basis}."
        + ("" if is_ices_own else " ICES's FMSY comes from refpoints.")
    ]
