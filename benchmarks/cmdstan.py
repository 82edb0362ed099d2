"""Running the Stan programs of peers/, through CmdStanPy."""

import logging
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import ROOT, row

from bayeshom.parallel import available_cores

PEERS = Path(__file__).with_name("peers")
_BUILT = ROOT / "results/stan"  # kept, as each takes minutes to compile
CHAINS = 4
_SMALLER_STEPS = (0.95, 0.99, 0.999)  # target acceptances to go on to, after a divergence


def is_installed():
    try:
        import cmdstanpy

        return bool(cmdstanpy.cmdstan_path())
    except (ImportError, ValueError):
        return False


def _seconds(output, phase):
    """Summed over the chains, from the last lines of their files."""
    found = (
        re.search(rf"(\S+) seconds \({phase}\)", file.read_text()[-500:])
        for file in Path(output).glob("*.csv")
    )
    return sum(float(match[1]) for match in found)


class Stan:
    """A program with its data, compiled with Stan's optimiser and without range checks."""

    def __init__(self, name, file, data, folder):
        import cmdstanpy

        cmdstanpy.utils.get_logger().setLevel(logging.ERROR)
        self.name, self._folder, self._data = name, folder, str(folder / f"{file}.json")
        cmdstanpy.write_stan_json(self._data, data)
        _BUILT.mkdir(parents=True, exist_ok=True)
        self._program = cmdstanpy.CmdStanModel(
            stan_file=shutil.copy2(PEERS / file, _BUILT),
            stanc_options={"O1": True},
            cpp_options={"STAN_NO_RANGE_CHECKS": True, "STAN_CPP_OPTIMS": True},
        )

    def require_density(self, points, ours):
        """Up to a constant, at values of its parameters. Monte Carlo error could hide a fault."""
        found = (self._program.log_prob(point, self._data, sig_figs=18) for point in points)
        gap = np.ptp(ours - [each["lp__"].iloc[0] for each in found])
        row(f"{self.name}: range of our log-density less Stan's", gap, target="0")
        if not gap < 1e-6:
            raise SystemExit("Stan's model is not ours.")

    def _run(self, reported, **options):
        with tempfile.TemporaryDirectory(dir=self._folder) as output:
            cores = min(available_cores(), CHAINS)
            fit = self._program.sample(
                self._data,
                chains=CHAINS,
                parallel_chains=cores,
                output_dir=output,
                show_progress=False,
                **options,
            )
            draws, steps = fit.draws().T, fit.method_variables()["n_leapfrog__"]
            return {
                # By the chains' own clocks, with no core idle: reading files is not counted.
                "seconds": _seconds(output, "Total") / cores,
                "step_seconds": _seconds(output, "Sampling") / steps.sum(),
                "steps_per_draw": steps.mean(),
                "divergences": int(fit.divergences.sum()),
                "draws": {
                    label: values
                    for label, values in zip(fit.column_names, draws, strict=True)
                    if label.split("[")[0] in reported
                },
            }

    def sample(self, reported, adapt_delta, **options):
        """A run that diverges is repeated with smaller steps, and only the last is timed."""
        for delta in [adapt_delta, *(d for d in _SMALLER_STEPS if d > adapt_delta)]:
            result = self._run(reported, adapt_delta=delta, **options)
            about = f"{result['seconds']:.0f} s, {result['steps_per_draw']:.0f} steps a draw"
            print(
                f"{self.name}: Stan with {options['metric']} at {delta}: {about}, "
                f"{result['divergences']} divergences",
                file=sys.stderr,
            )
            if not result["divergences"]:
                return result | {"adapt_delta": delta}
        raise SystemExit(f"Stan diverges even at a target acceptance of {delta}.")
