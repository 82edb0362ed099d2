"""What a strategy evaluation costs, with errors and with the assessment in the loop."""

import time

from measure import BAYESHOM, command, median_of, row

import bayeshom as bh

SIZE = {"years": 20, "replicates": 1000, "blim": 1.2e6}
ERRORS = {"kind": "errors", "f_cv": 0.22, "f_phi": 0.03, "ssb_cv": 0.36, "ssb_phi": 0.51}
LIMITED = {"max_increase": 0.2, "max_decrease": 0.2, "limits_above": "btrigger"}
RULES = {
    "constant catch": {"kind": "catch", "target": 150_000},
    "constant F": {"kind": "f", "target": 0.1},
    "the ICES rule": {"kind": "ices", "target": 0.1},
    "two breakpoints, with limits on change": {"kind": "breakpoints", "target": 0.1, **LIMITED},
    "the ICES rule, with a lag of one year": {"kind": "ices", "target": 0.1, "lag": 1},
    "an index rule": {"kind": "index", "index": "egg", "target": 150_000},
}
FEEDBACK = """
years = 20
replicates = {replicates}
blim = 1.2e6
btrigger = 1.7e6
views.sad = {{ kind = "assessment", model = "western-sad" }}
rules.ices = {{ kind = "ices", target = 0.1, lag = 0 }}
"""


def _seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def mse(folder, repeats):
    posterior = folder / "sad-posterior"
    command([*BAYESHOM, "fit", "western-sad", "--out", posterior])
    fit = bh.open_fit(posterior)
    for name, rule in RULES.items():
        plan = SIZE | {
            "btrigger": 1.7e6,
            "views": {"errors": ERRORS},
            "rules": {name: {"lag": 0} | rule},
        }

        def both(_, plan=plan):
            ours = _seconds(lambda: bh.mse(fit, plan))
            return ours, _seconds(lambda: fit.project(catches=[150_000], **SIZE))

        both(0)
        ours, other = median_of(5 * repeats, both)
        row(f"1,000 × 20 years of {name}; `project` (s)", ours, other, ours / other, "2 or less")

    def feedback(replicates, run):
        (plan := folder / "plan.toml").write_text(FEEDBACK.format(replicates=replicates))
        out = folder / f"mse-{replicates}-{run}"
        return command([*BAYESHOM, "mse", posterior, "--plan", plan, "--out", out])

    one = [*BAYESHOM, "fit", "western-sad", "--map", "--out", folder / "sad", "--force"]
    command(one)
    single = median_of(repeats, lambda _: command(one)[0])
    seconds, memory = median_of(repeats, lambda run: feedback(100, run))
    what = "100 × 20 years with SAD in the loop; one whole `fit --map` (s)"
    row(what, seconds, single, seconds / single, "25 or less")
    _, less = median_of(repeats, lambda run: feedback(20, run))
    row("Peak MB of a process with 100 replicates; with 20", memory, less, memory / less, "about 1")
