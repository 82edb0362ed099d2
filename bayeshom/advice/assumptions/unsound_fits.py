"""Point fits that cannot carry advice."""

from bayeshom.errors import InputError
from bayeshom.inference.results.fit import Fit
from bayeshom.io.labels import in_words
from bayeshom.studies.checklist import status_failures

_AS_PLAUSIBLE = 1.92  # in the objective: half the 95% point of chi-square
_MUCH = 0.1


def _refuse_rival_optimum(fit: Fit) -> None:
    """Reference points magnify a difference between optima, so a tenth is too much."""
    best, *rivals = fit.run.get("optima") or [{}]
    for rival in (each for each in rivals if each["objective"] - best["objective"] < _AS_PLAUSIBLE):
        names = [name for name in best if name not in ("objective", "starts") and best[name]]
        changes = {name: (rival[name] or 0) / best[name] - 1 for name in names}
        most = max(changes, key=lambda name: abs(changes[name]), default=None)
        if most and abs(changes[most]) > _MUCH:
            raise InputError(
                f"{fit.label}: this point fit gives no advice. Another optimum is only "
                f"{rival['objective'] - best['objective']:.2f} worse, and its {in_words(most)} "
                f"differs by {changes[most]:+.0%}. Take advice from the posterior, which weighs "
                "both: fit again without --map or --laplace."
            )


def refuse_unsound(fit: Fit) -> None:
    """A posterior carries its own doubts into the advice, and a point fit does not."""
    _refuse_rival_optimum(fit)
    if fit.is_posterior or not fit.definition.kind.has_checklist:
        return
    if failures := status_failures(fit):
        raise InputError(
            f"{fit.label}: this point fit gives no advice, as it fails ICES's checklist. "
            f"{' '.join(failures)} Take advice from the posterior: fit again without --map. Or "
            "add what you know as priors."
        )
