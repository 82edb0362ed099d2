"""What `init --from-ss3` does with a run that is not as it should be."""

import pytest
from helpers import edit
from ss3_runs import edited_copy

import bayeshom as bh
from bayeshom.importers.ss3.run import read_run
from bayeshom.io.ss3.stream import InputFile, Refusals
from bayeshom.io.ss3.weights import read_weights
from bayeshom.modelling.identity import model_fingerprint

M_TYPE = r"^3( #.*)?\n0\.9 0\.6.*"
STEEPNESS = r"^(0\.2 1 0\.8 0 0 0) -1 0 0 0 0 0 0 0"


@pytest.fixture
def southern(third_party, tmp_path):
    """A copy of the made-up southern model, with edits."""
    run = third_party / "ss3/made-up/southern"
    return lambda **edits: edited_copy(run, tmp_path / "run", **edits)


@pytest.mark.parametrize(
    ("edits", "option"),
    [
        ({"starter": [r"^3\.30", "999"]}, "version 3.24"),
        ({"starter": [r"^0 0 0 ", "0 0 0.001 "]}, "tolerance in the age-length key"),
        ({"forecast": [r"^3000 0", "3000 0.2"]}, "implementation error"),
        ({"forecast": [r"^1 3 0 1 0", "1 3 3 10 0"]}, "recent mean recruitment"),
        ({"data": [r"^1 12", "1 6"]}, "under 12 months"),
        ({"data": [r"^2 1 1 11 1 2", "2 1 1 11 2 2"]}, "areas"),
        ({"data": [r"^1 -1 1 1 0 Fishery", "1 -1 1 1 1 Fishery"]}, "catch multipliers"),
        ({"data": [r"^1993 10.5 2 33316", "1993 -10.5 2 33316"]}, "super-periods"),
        ({"data": [r"^2 1 0 0", "2 34 0 0"]}, "index units 34"),
        ({"data": [r"^2 1 0 0", "2 1 -1 0"]}, "normal errors"),
        ({"data": [r"^-1 0.0001 0 0 1 1", "-1 0.0001 0 0 3 1"]}, "Tweedie"),
        ({"data": [r"^0.15 0.2 0.25", "-1 0.2 0.25"]}, "ageing error from parameters"),
        ({"control": [r"^1 1 1 0", "1 1 1 2"]}, "settlement at age 2"),
        ({"control": [r"^1 0 999", "2 0 999"]}, "von Bertalanffy"),
        ({"control": [r"^3 0 0", "6 0 0"]}, "stock-recruit curve 6"),
        ({"control": [STEEPNESS, r"\1 0 0 0 0 0 0 0 0"]}, "a phase of 0"),
        ({"control": [STEEPNESS, r"\1 -1 0 0 0 0 0 -1 0"]}, "steepness that varies"),
        ({"control": [r"^2 1992 2017", "3 1992 2017"]}, "type of recruitment deviations 3"),
        ({"control": [r"^0.2 -2001 3 3 4", "0.2 2001 3 3 4"]}, "ballpark"),
        ({"control": [r"^2 1 0 1 0 0", "2 2 1 1 0 0"]}, "mirrored catchability"),
        ({"control": [r"^2 1 0 1 0 0", "2 3 0 1 0 1"]}, "floating catchability with a power"),
        ({"control": [r"^20 0 0 0", "20 0 3 0"]}, "male offsets"),
        ({"control": [r"^20 0 0 0", "120 0 0 0"]}, "least selected age"),
        ({"control": [r"0 2 1993 2018 4", "0 6 1993 2018 4"]}, "deviation link 6"),
    ],
)
def test_an_option_is_refused_by_name_and_place(southern, edits, option):
    with pytest.raises(bh.InputError, match=rf"{option}.*\(\w+\.ss, line \d+\)"):
        read_run(southern(**edits))


def test_the_ages_of_mean_f_are_not_guessed(third_party, run, tmp_path):
    status, text = run("init", "--from-ss3", third_party / "ss3/hake-2018", "new")
    assert status == 2
    assert "Give the ages of mean F" in text
    assert not (tmp_path / "new").exists()


def test_every_such_option_is_listed_at_once_and_nothing_is_left(southern, run, tmp_path):
    discards = "1\n1 1 -2\n2000 7 1 50 0.2\n-9999 0 0 0 0\n0\n2 5 5 50"
    source = southern(
        data=[r"^1 12", "2 6 6", r"^0 0( #.*)?\n2 5 5 50", discards],
        control=[M_TYPE, "2 4", r"^(1 20 10 )", r"0 1 0.2 0 0 0 -1 0 0 0 0 0 0 0\n\1"]
        + [r"^0.2 -2001 3 3 4", "0.2 -2001 1 0.9", r"^20 0 0 0", "27 0 0 3"],
    )
    status, text = run("init", "--from-ss3", source, "new")
    assert status == 2
    listed = [line[2:].partition(" (")[0] for line in text.splitlines() if line.startswith("- ")]
    assert listed == [
        *("seasons", "discards", "Lorenzen natural mortality"),
        *("Pope's approximation for F", "selectivity pattern 27 by age"),
    ]
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"starter": [r"^data.ss", "other.dat"]}, "there is no other.dat"),
        (
            {"data": [r"27858.306", "27858,306"]},
            r"data.ss, line \d+: '27858,306' cannot be a catch",
        ),
        ({"data": [r"^1993 10.5 2 33316", "1993 10.5 7 33316"]}, r"line \d+: there is no fleet 7"),
        ({"data": [r"^1992 2018", "1992 9018"]}, "years is outside the limit"),
        ({"control": [r"(?s)^20 0 0 0.*", ""]}, r"control.ss, line \d+: the file ends before"),
    ],
)
def test_a_damaged_file_is_named_with_its_line(southern, edits, message):
    with pytest.raises(bh.InputError, match=message):
        read_run(southern(**edits))


def test_weights_fill_later_years_but_no_gap(southern, tmp_path):
    data = read_run(southern()).data
    path = tmp_path / "weights"
    rows = ["1", "-1990 1 1 1 1 0 1 2", "2000 1 1 1 1 0 3 4", "1992 1 1 1 1 1 5 6"]
    path.write_text("\n".join([*rows, "1994 1 1 1 1 1 7 8", "-9999"]))
    table = read_weights(InputFile(path, Refusals()), data, {"stock": (0, 1)})["stock"].frame
    assert table.loc[[1999, 2000, 2001], "11"].tolist() == [2, 4, 2]
    with pytest.raises(bh.InputError, match="no row for fleet 1 and sex 1 in 1993"):
        read_weights(InputFile(path, Refusals()), data, {"fleet": (1, 1)})


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"data": [r"28669.848", "2866.9848"]}, "our objective is .*, and not the"),
        ({"control": [r"1993 2018 4", "1995 2018 4"]}, "ss3.par has 52 values of parm_dev"),
    ],
)
@pytest.mark.slow
def test_a_saved_fit_of_other_inputs_stops_a_fit(southern, run, edits, message):
    status, text = run("init", "--from-ss3", southern(**edits), "new")
    assert status == 0
    assert "[unsettled]" in text
    with pytest.raises(bh.InputError, match=message):
        bh.load("new")


@pytest.mark.slow
def test_fixed_values_come_from_the_par_file_only_if_the_starter_says(southern, run):
    source = southern(
        starter=[r"^control.ss\n0", "CONTROL.SS\n1"], control=[r"^0.2 1 0.8 ", "0.2 1 0.5 "]
    )
    assert "our objective equals" in run("init", "--from-ss3", source, "new")[1]
    assert bh.load("new")._default.resolved["steepness"].values["value"] == 0.8
    (source / "ss3.par").unlink()
    assert "ss3.par, which is not there" in run("init", "--from-ss3", source, "other")[1]


@pytest.mark.slow
def test_a_new_year_is_refused_until_the_settings_follow_and_update_moves_them(
    southern, run, tmp_path
):
    run("init", "--from-ss3", southern(), "old")
    run("init", "old", "new")
    for name in ("catch", "fecundity", "stock_weight", "Fishery_weight", "Survey_weight"):
        path = tmp_path / f"new/{name}.csv"
        text = path.read_text()
        path.write_text(text + text.splitlines()[-1].replace("2018", "2019", 1) + "\n")
    with pytest.raises(bh.InputError, match="runs to 2019, but the settings were written for 2018"):
        bh.load("new")
    edit(tmp_path / "new/model.toml", "written_for = 2018", "written_for = 2019")

    status, text = run("update", "old", "--from", "new")
    assert status == 0, text
    settings = bh.load("old")._default.settings
    assert settings.recruitment.main_years == (1992, 2018)
    assert settings.varying["age_peak_Fishery"].deviation_years == (1993, 2019)

    def fingerprint(**options):
        return model_fingerprint(bh.load("new", **options)._default)

    usual = fingerprint()
    assert fingerprint(settings={"starting_values.log_unfished_recruitment": 16}) == usual
    edit(tmp_path / "new/Survey_index.csv", "1993,10.5", "1993,9.5")
    assert fingerprint() != usual
