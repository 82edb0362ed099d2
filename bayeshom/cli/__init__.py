"""The command line: argument parsing and printing only.

Commands import what they need when they run, so that `--help` and `list` start at once.
"""

import sys

import typer

from bayeshom.cli import advice, fitting, models, studies
from bayeshom.errors import InputError

app = typer.Typer(
    help="Bayesian stock assessments. Exit status: 0 done, 2 bad input, 3 not converged.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("list")(models.list_models)
for command in (
    models.priors,
    models.check,
    models.init,
    models.fetch,
    fitting.fit,
    fitting.validate,
    fitting.report,
    studies.sensitivity,
    studies.diagnose,
    studies.retro,
    studies.profile,
    studies.simtest,
    studies.compare,
    advice.refpoints,
    advice.forecast,
    advice.project,
):
    app.command()(command)


def main() -> None:
    try:
        app(prog_name="bayeshom")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("Error: out of memory. Use fewer draws or replicates.", file=sys.stderr)
        sys.exit(2)
