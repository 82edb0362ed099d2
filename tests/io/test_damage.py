"""Saved results that are damaged, or belong to another fit, are refused."""

import shutil
from pathlib import Path

import h5netcdf
import pytest
from helpers import copy_of

import bayeshom as bh
from bayeshom.studies.study import read_study

SAMPLE = Path(__file__).parents[1] / "formats/2/fit"
BLOCK = 4096


def test_every_zeroed_block_and_flipped_bit_of_a_fit_is_found(tmp_path):
    whole, path = (SAMPLE / "fit.nc").read_bytes(), tmp_path / "fit.nc"
    for at in range(0, len(whole), BLOCK):
        zeroed = (whole[:at] + bytes(BLOCK) + whole[at + BLOCK :])[: len(whole)]
        flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
        for content in {zeroed, flipped, whole[:at]} - {whole}:
            path.write_bytes(content)
            with pytest.raises(bh.InputError, match="truncated or damaged"):
                bh.open_fit(path)


def test_a_fit_of_a_newer_format_is_refused(tmp_path):
    path = shutil.copyfile(SAMPLE / "fit.nc", tmp_path / "fit.nc")
    with h5netcdf.File(path, "a") as file:
        file.attrs["bayeshom_format"] = 99
    with pytest.raises(bh.InputError, match="format 99 is newer"):
        bh.open_fit(tmp_path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace("100000.0", "900000.0"), "truncated or damaged"),
        (lambda text: text[:200], "truncated or damaged"),
        (lambda text: "\0" * len(text), "truncated or damaged"),
        (lambda text: text.replace('"study_format": 2', '"study_format": 9'), "newer format"),
    ],
)
def test_a_damaged_study_stops_the_advice(run, damage, message):
    path = Path(shutil.copytree(SAMPLE, "fit"), "refpoints.json")
    path.write_text(damage(path.read_text()))
    path.with_suffix(".csv").touch()
    path.with_suffix(".html").touch()
    for command in ("forecast", "report"):
        status, text = run(command, "fit")
        assert status == 2 and "refpoints.json" in text and message in text


def test_a_study_reads_back_as_it_was_saved(one_cape_optimum, tmp_path):
    study = one_cape_optimum.refpoints(
        replicates=10, years=60, f_steps=5, biology_years=(2010, 2015)
    )
    study.save(tmp_path)
    again = read_study(tmp_path / "refpoints.json")
    assert (again.findings, again.fit_id) == (study.findings, study.fit_id)
    assert again.table.value.equals(study.table.value)


@pytest.mark.slow
def test_the_points_of_another_optimum_are_refused(run):
    """From its first start alone, Cape's MAP ends at its second optimum."""
    quick = ["--replicates", 10, "--years", 60, "--f-steps", 5]
    assert run("fit", "cape-aspm", "--map", "--starts", 1, "--out", "fit")[0] == 0
    assert run("refpoints", "fit", *quick)[0] == 0
    first = bh.open_fit("fit").run["objective"]
    assert run("fit", "cape-aspm", "--map", "--out", "fit", "--force")[0] == 0
    assert bh.open_fit("fit").run["objective"] < first - 0.1
    for command in ("forecast", "project"):
        status, text = run(command, "fit")
        assert status == 2 and "reference points of another fit" in text
    status, text = run("refpoints", "fit", *quick, "--force")
    assert status == 2 and "Take advice from the posterior" in text


def test_a_fits_id_follows_its_draws():
    model = bh.load("southern-schaefer", settings={"time": "discrete"})
    ids = [
        model.sample(draws=20, tune=30, chains=2, target_accept=target).run["id"]
        for target in (0.8, 0.8, 0.9)
    ]
    assert ids[0] == ids[1] != ids[2]


def test_a_saved_fit_needs_nothing_of_its_folder(tmp_path):
    folder = copy_of("southern-schaefer", tmp_path / "mine")
    (folder / "priors/slow.toml").write_text("[intrinsic_growth]\nmedian = 0.25\n")
    (folder / "priors/unfinished.toml").write_text("[intrinsic_growth")
    model = bh.load(folder, settings={"time": "discrete"})
    model.sample(draws=100, tune=100, chains=2).save(tmp_path / "fit")
    shutil.rmtree(folder)
    study = bh.open_fit(tmp_path / "fit").sensitivity(prior_sets=["slow"], catches=())
    assert set(study.table.scenario) == {"base", "slow"}


@pytest.mark.slow
def test_a_report_gives_no_advice_from_points_that_have_been_replaced(run):
    def report():
        status, text = run("report", "fit")
        assert status == 0
        return text, Path("fit/report.html").read_text()

    quick = ["--replicates", 10, "--years", 60, "--f-steps", 5]
    run("fit", "southern-schaefer", "--map", "--out", "fit")
    run("forecast", "fit")
    assert "MSY advice rule (F" in report()[1]
    run("refpoints", "fit", "--blim", 240_000, *quick)
    text, page = report()
    assert "forecast: This was made with reference points that have since been replaced" in text
    assert "Btrigger (400 kt)" in page and "MSY advice rule (F" not in page  # Blim × 0.5 / 0.3
    run("forecast", "fit", "--force")
    text, page = report()
    assert "replaced" not in text and "MSY advice rule (F" in page
