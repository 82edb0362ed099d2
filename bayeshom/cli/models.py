"""Commands about models: list, priors, check, init, update and fetch."""

import re
from pathlib import Path
from textwrap import fill, indent
from typing import Annotated

from typer import Argument, Option

from bayeshom.cli.common import (
    Model,
    Priors,
    Set,
    Variant,
    as_flags,
    load,
    say,
    show,
    span,
    split_pair,
)
from bayeshom.errors import InputError, refuse_options
from bayeshom.io.folder import BUNDLED, ModelFolder, bundled_names
from bayeshom.io.prior_files import STUDIES, PriorFiles


def list_models() -> None:
    """List the bundled models, with their variants, prior sets and ready studies."""
    for name in bundled_names():
        model = ModelFolder.open(BUNDLED / "models" / name)
        entries = model.content["data"].values()
        is_fetched = any(isinstance(entry, dict) and "url" in entry for entry in entries)
        files = PriorFiles.read(model.priors_folder)
        about = f"{model.content['title']}. {model.content['description']}."
        lists = {
            "Variants": model.variants,
            "Priors": files.names(),
            "Studies": files.names(STUDIES),
        }
        lines = [about + (" Its data come by `bayeshom fetch`." if is_fetched else "")]
        lines += [f"{what}: {', '.join(names)}" for what, names in lists.items() if names]
        say("\n".join([name, *(indent(fill(line, 96), "    ") for line in lines), ""]))


def priors(
    model: Model, variant: Variant = None, priors: Priors = None, changes: Set = None
) -> None:
    """Print each prior with its 95% range, unit, reason and source."""
    assessment = load(model, variant, priors, changes)
    from bayeshom.api.assessment import definition_of

    show(assessment.priors())
    for line in definition_of(assessment).parameter_set.warnings:
        say(f"Warning: {line}")


def check(
    model: Model, variant: Variant = None, priors: Priors = None, changes: Set = None
) -> None:
    """Read a model's settings, data and priors, and say what is wrong or doubtful."""
    assessment = load(model, variant, priors, changes)
    from bayeshom.api.assessment import definition_of

    definition_of(assessment, "published")
    say(f"{assessment!r}\nNo errors found.")


def _dated_range(text: str) -> tuple[int, float, float]:
    try:
        year, low, high = re.split("[=,]", text)
        return int(year), float(low), float(high)
    except ValueError:
        raise InputError(
            f"--depletion takes YEAR=LOW,HIGH, such as 2015=0.2,0.6, and not '{text}'."
        ) from None


def init(
    arguments: Annotated[
        list[str], Argument(metavar="[MODEL] DIR", help="The model to copy, and the new folder.")
    ],
    from_tables: Annotated[
        Path | None, Option(help="A table of year, catch and indices, for a production model.")
    ] = None,
    index: Annotated[
        Path | None, Option(help="With --from-tables: the indices, if in a file of their own.")
    ] = None,
    errors: Annotated[
        Path | None, Option(help="With --from-tables: the indices' SEs, as a table like theirs.")
    ] = None,
    role: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=ROLE", help="With --from-tables: what a column holds."),
    ] = None,
    decimal: Annotated[
        str | None, Option(help="With --from-tables: the decimal mark, where it is ambiguous.")
    ] = None,
    sheet: Annotated[
        str | None, Option(help="With --from-tables: the workbook's sheet, if several hold data.")
    ] = None,
    index_sheet: Annotated[
        str | None, Option(help="The sheet of the indices, in --index or else in the same file.")
    ] = None,
    errors_sheet: Annotated[
        str | None, Option(help="The sheet of the SEs, in --errors or else in the same file.")
    ] = None,
    depletion: Annotated[
        str | None,
        Option(
            metavar="YEAR=LOW,HIGH",
            help="With --from-tables: a 95% range for biomass over K in one year. With it, a "
            "table needs no index.",
        ),
    ] = None,
    from_amish: Annotated[Path | None, Option(help="An AMISH control file.")] = None,
    from_jjm: Annotated[Path | None, Option(help="A JJM control file.")] = None,
    from_ss3: Annotated[
        Path | None, Option(help="The folder of a Stock Synthesis run, with its starter.ss.")
    ] = None,
    from_sam: Annotated[
        Path | None, Option(help="A fit that SAM saved, such as model.RData, or a run's folder.")
    ] = None,
    from_lowestoft: Annotated[
        Path | None, Option(help="A Lowestoft index file, or a folder of such files.")
    ] = None,
    kind: Annotated[
        str | None,
        Option(
            help="With --from-tables: production (the default) or spict. With --from-lowestoft: "
            "sam (the default), amish, or vpa for an XSA."
        ),
    ] = None,
    config: Annotated[
        Path | None, Option(help="For the kind sam: SAM's configuration, if not the one found.")
    ] = None,
    fbar: Annotated[str | None, Option(metavar="FIRST-LAST", help="The ages of mean F.")] = None,
) -> None:
    """Make a model folder to edit: a copy of a model, or one built from your own files."""
    from bayeshom.importers import amish, copying, jjm, lowestoft, saved_sam, tables
    from bayeshom.importers.depletion import KnownDepletion
    from bayeshom.io.output import staged

    folder = Path(arguments[-1])
    sources = [
        from_tables,
        from_amish,
        from_jjm,
        from_ss3,
        from_sam,
        from_lowestoft,
        *arguments[:-1],
    ]
    if sum(source is not None for source in sources) != 1:
        raise InputError(
            "Give a MODEL or one of --from-tables, --from-amish, --from-jjm, --from-ss3, "
            "--from-sam and --from-lowestoft, then the new folder."
        )
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes '.' or ',', not '{decimal}'.")
    sheets = {"catch": sheet, "index": index_sheet, "errors": errors_sheet}
    if not from_tables:
        of_tables = {"index": index, "errors": errors, "role": role or None, "decimal": decimal}
        of_tables |= {"sheet": sheet, "index_sheet": index_sheet, "errors_sheet": errors_sheet}
        of_tables |= {"depletion": depletion}
        refuse_options(as_flags(of_tables), "--from-tables is not given")
    if not from_lowestoft:
        refuse_options({"--config": config}, "--from-lowestoft is not given")
    if not (from_tables or from_lowestoft):
        refuse_options({"--kind": kind}, "neither --from-tables nor --from-lowestoft is given")
    if not (from_amish or from_jjm or from_ss3 or from_sam or from_lowestoft):
        refuse_options({"--fbar": fbar}, "it is for a model by age that is built from your files")
    if (folder / "model.toml").exists():
        raise InputError(f"{folder} already holds a model. Choose another folder.")
    title = folder.resolve().name
    ages = span(fbar, "--fbar")
    is_new = not folder.exists()
    try:
        with staged(folder, force=False) as scratch:
            if from_tables:
                known = KnownDepletion(*_dated_range(depletion)) if depletion else None
                notes = tables.from_tables(
                    from_tables,
                    index,
                    scratch,
                    title,
                    decimal=decimal,
                    errors=errors,
                    stated_roles=role or (),
                    sheets=sheets,
                    depletion=known,
                    kind=kind or "production",
                )
            elif from_amish:
                notes = amish.from_amish(from_amish, scratch, title, ages)
            elif from_jjm:
                notes = jjm.from_jjm(from_jjm, scratch, title, ages)
            elif from_ss3:
                from bayeshom.importers.ss3 import folder as ss3
                from bayeshom.inference.point.saved_objective import objective_at

                notes = ss3.from_ss3(from_ss3, scratch, title, ages, objective_at)
            elif from_sam:
                notes = saved_sam.from_sam(from_sam, scratch, title, ages)
            elif from_lowestoft:
                notes = lowestoft.from_lowestoft(
                    from_lowestoft, scratch, title, ages, kind or "sam", config
                )
            else:
                notes = copying.copy_model(ModelFolder.open(arguments[0]), scratch)
    finally:
        if is_new and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
    step = f"bayeshom fit {folder} --out DIR"
    if ModelFolder.open(folder).content.get("unsettled"):
        step = f"settle what {folder / 'model.toml'} lists under [unsettled]"
    say("\n".join([*notes, f"Made {folder}. Next: {step}"]))


def update(
    folder: Annotated[Path, Argument(metavar="DIR", help="The model's folder.")],
    source: Annotated[
        Path,
        Option(
            "--from",
            metavar="PATH",
            help="A saved SAM fit, a run's folder, Lowestoft files, a table or a model folder.",
        ),
    ],
    match: Annotated[
        list[str] | None,
        Option(metavar="OURS=THEIRS", help="A series that has another name in the new data."),
    ] = None,
    index: Annotated[
        Path | None, Option(help="For a production model: the indices, if in a file of their own.")
    ] = None,
) -> None:
    """Bring next year's data into a model, and keep its settings and priors."""
    from bayeshom.importers.update import update

    matches = dict(split_pair(pair, "--match") for pair in match or ())
    say("\n".join(update(folder, source, matches, index)))


def fetch(
    model: Annotated[
        str | None, Argument(metavar="[MODEL]", help="By default, every bundled model.")
    ] = None,
) -> None:
    """Download third-party data and check it. Nothing else uses the network."""
    from bayeshom.io.data_files import downloads
    from bayeshom.io.fetch import download

    folders = [
        ModelFolder.open(m)
        for m in ([model] if model else [BUNDLED / "models" / n for n in bundled_names()])
    ]
    sources = {source.file: source for folder in folders for source in downloads(folder)}
    for source in sources.values():
        say(str(download(source.file, str(source.url), str(source.sha256))))
    if not sources:
        say(f"{model} needs no download.")
