"""A prior means what was typed, and no edit is overridden unseen."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import copy_of, edit
from scipy import stats

import bayeshom as bh
from bayeshom.io.prior_files import PriorFiles
from bayeshom.studies.scenarios import alternatives

FORMATS = Path(__file__).parents[1] / "formats"
Z = stats.norm.ppf(0.975)
RANGE = [300_000, 900_000]


def row(model, name):
    return model.priors().set_index("parameter").loc[name]


def limits(model, name="carrying_capacity"):
    return list(row(model, name)[["lower", "upper"]])


def prior_of(model, name="carrying_capacity"):
    return model._default.resolved[name]


@pytest.fixture
def model():
    return bh.load("southern-schaefer")


@pytest.fixture
def largest_catch(model):
    return model._default.inputs.arrays["catch"].max()


def test_a_number_is_in_the_unit_shown_however_it_is_given(model, tmp_path):
    change = {"carrying_capacity": {"range": RANGE}}
    ways = [
        model.with_priors(**change),
        bh.load("southern-schaefer", settings={"carrying_capacity.range": RANGE}),
    ]
    for number, header in enumerate(["", "format = 1", "format = 2"]):
        (file := tmp_path / f"{number}.toml").write_text(
            f"{header}\ncarrying_capacity.range={RANGE}"
        )
        ways.append(model.with_priors(file))
    for way in ways:
        assert limits(way) == pytest.approx(RANGE)
    grid = {"carrying_capacity.median": [5e5]}
    (scenario,) = alternatives(model._default, PriorFiles("", {}), grid=grid).values()
    assert scenario.resolved["carrying_capacity"].quantile(0.5) == pytest.approx(5e5)


def test_the_terminal_shows_a_prior_in_the_unit_in_which_it_is_typed(run):
    _, text = run("priors", "southern-schaefer", "--set", f"carrying_capacity.range={RANGE}")
    assert "300,000–900,000" in text and " kt" not in text


def test_a_length_and_the_catchability_of_a_role_are_as_typed():
    cape = bh.load("cape-aspm").with_priors(selectivity_peak_midwater={"median": 30})
    assert prior_of(cape, "selectivity_peak_midwater").quantile(0.5) == pytest.approx(30)
    for name in ("catchability", "q_survey"):
        amish = bh.load("southern-amish-simulated").with_priors(**{name: {"range": [0.05, 0.2]}})
        assert limits(amish, "q_survey") == pytest.approx([0.05, 0.2])


def test_the_numbers_that_are_not_restated_keep_their_meaning(model, largest_catch):
    usual = 8 * largest_catch
    narrow = model.with_priors(carrying_capacity={"sigma": 0.1})
    assert limits(narrow) == pytest.approx(usual * np.exp([-0.1 * Z, 0.1 * Z]))

    bounded = prior_of(model.with_priors(carrying_capacity={"upper": 2e6}))
    assert (np.exp(bounded.values["mu"]), bounded.bounds) == (pytest.approx(usual), (0, 2e6))

    normal = model.with_priors(carrying_capacity={"distribution": "Normal", "mean": 9e5, "sd": 1e4})
    moved = normal.with_priors(carrying_capacity={"mean": 9, "relative_to": "largest_catch"})
    assert dict(prior_of(moved).values) == pytest.approx({"mu": 9 * largest_catch, "sigma": 1e4})


def test_a_prior_with_both_sorts_of_number_survives_saving(model, tmp_path):
    fit = model.with_priors("default", carrying_capacity={"upper": 2e6}).map(starts=1)
    fit.save(tmp_path)
    assert bh.open_fit(tmp_path).table("priors").equals(fit.table("priors"))


def test_a_multiple_without_relative_to_is_taken_as_typed_and_queried(model):
    changed = model.with_priors(carrying_capacity={"median": 4})
    assert prior_of(changed).quantile(0.5) == pytest.approx(4)
    assert 'add relative_to = "largest_catch"' in changed.warnings[-1]
    assert model.with_priors(carrying_capacity={"range": RANGE}).warnings == model.warnings


@pytest.mark.parametrize(
    ("first", "then", "bounds"),
    [
        ({"lower": 0.1, "upper": 0.9}, {"bounds": [0.2, 0.5]}, (0.2, 0.5)),
        ({"bounds": [0.1, 0.9]}, {"upper": 0.5}, (0.1, 0.5)),
        ({"range": [0.2, 0.6], "probability": 0.9}, {"upper": 0.5}, (0, 0.5)),
        ({}, {"range": [0.2, 0.6], "probability": 0.9, "upper": 0.7}, (0, 0.7)),
        ({"upper": 0.6}, {"cap": 1}, (0, 0.6)),
        ({"upper": 2}, {"cap": 1}, (0, 1)),
        ({"distribution": "Uniform", "range": [0.1, 0.3]}, {"upper": 0.8}, (0.1, 0.8)),
        ({"distribution": "Uniform", "bounds": [0.1, 0.3]}, {"range": [0.2, 0.8]}, (0.2, 0.8)),
    ],
)
def test_a_later_bound_holds_and_leaves_the_other_alone(model, first, then, bounds):
    changed = model.with_priors(intrinsic_growth=first).with_priors(intrinsic_growth=then)
    assert prior_of(changed, "intrinsic_growth").bounds == bounds


def test_a_prior_stated_by_its_range_can_be_adjusted(model):
    stated = model.with_priors(intrinsic_growth={"range": [0.1, 0.4], "probability": 0.5})
    for change, median, sigma in [
        ({"median": 0.3}, 0.3, np.log(2) / stats.norm.ppf(0.75)),
        ({"sigma": 0.1}, 0.2, 0.1),
        ({"range": [0.1, 0.4]}, 0.2, np.log(2) / Z),
    ]:
        values = prior_of(stated.with_priors(intrinsic_growth=change), "intrinsic_growth").values
        assert dict(values) == pytest.approx({"mu": np.log(median), "sigma": sigma})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"intrinsic_growth": {"relative_to": "largest_catch"}}, "needs the numbers"),
        ({"carrying_capacity": {"median": 2, "relative_to": "catch"}}, "unknown scale 'catch'"),
        ({"carrying_capacity": {"upper": "high"}}, "upper"),
        ({"carrying_capacity": {"median": "8"}}, "median must be a number"),
        ({"carrying_capacity": {"median": 500, "unit": "kt"}}, "Give the numbers in tonnes"),
        ({"shape": {"distribution": "Beta", "mean": 3, "sd": 1, "bounds": [1, 2]}}, "mean inside"),
        ({"intrinsic_growth": {"cap": "one"}}, "cap must be a number"),
    ],
)
def test_a_change_that_cannot_be_meant_is_refused(model, change, message):
    with pytest.raises(bh.InputError, match=message):
        model.with_priors(**change)


def test_a_file_may_adjust_one_parameter_of_a_role_in_any_order(model, tmp_path):
    (file := tmp_path / "mine.toml").write_text(
        "format = 2\nq_cpue.median = 0.5\ncatchability.sigma = 0.1\n"
    )
    changed = model.with_priors(file)
    assert limits(changed, "q_cpue") == pytest.approx(0.5 * np.exp([-0.1 * Z, 0.1 * Z]))
    assert row(changed, "q_cpue").source == (
        "default.toml [catchability], then mine.toml [catchability], then mine.toml [q_cpue]"
    )


def test_a_role_that_reaches_no_parameter_is_pointed_out(model, tmp_path):
    (file := tmp_path / "mine.toml").write_text("q_cpue.fixed = 0.5\ncatchability.sigma = 0.1\n")
    assert "[catchability] does not reach q_cpue" in " ".join(model.with_priors(file).warnings)
    edit(file, "fixed = 0.5", "sigma = 0.5")
    assert "[catchability] does not reach q_cpue" in " ".join(model.with_priors(file).warnings)
    edit(file, "q_cpue.sigma = 0.5", "q_cpue.upper = 0.5")
    assert "does not reach" not in " ".join(model.with_priors(file).warnings)


def test_a_later_change_of_a_role_says_which_parameters_it_misses():
    first = bh.load("southern-schaefer", "all-indices").with_priors(q_aviles={"sigma": 1})
    assert "does not reach q_aviles," in first.with_priors(catchability={"sigma": 3}).warnings[-1]
    only = bh.load("southern-schaefer").with_priors(q_cpue={"sigma": 1})
    with pytest.raises(bh.InputError, match="Change q_cpue instead"):
        only.with_priors(catchability={"sigma": 3})


def test_a_misspelt_variant_is_pointed_out(tmp_path):
    (file := tmp_path / "mine.toml").write_text("[variants.Foxx.shape]\nfixed = 3\n")
    assert (
        "Did you mean [variants.fox]"
        in bh.load("southern-schaefer", "fox", priors=file).warnings[-1]
    )


def test_what_is_typed_in_a_terminal(run):
    def priors(*changes):
        return run("priors", "southern-schaefer", *(f"--set={change}" for change in changes))[1]

    assert "sigma=0.2)" in priors("intrinsic_growth.sigma=.2")
    assert "square brackets" in priors("intrinsic_growth.range=0.1,0.4")
    assert "cannot both be given" in priors("intrinsic_growth=0.3", "intrinsic_growth.sigma=0.2")


def test_a_grid_may_say_relative_to(model, largest_catch):
    grid = {"carrying_capacity.median": [4], "carrying_capacity.relative_to": ["largest_catch"]}
    (scenario,) = alternatives(model._default, PriorFiles("", {}), grid=grid).values()
    assert scenario.resolved["carrying_capacity"].quantile(0.5) == pytest.approx(4 * largest_catch)


def test_a_prior_set_as_a_scenario_keeps_the_fits_other_changes(model, tmp_path):
    (file := tmp_path / "mine.toml").write_text("format = 2\nsigma_index.median = 0.3\n")
    fitted = model.with_priors(intrinsic_growth={"median": 0.15}, sigma_cpue={"median": 0.1})
    files = PriorFiles.read(model._folder.priors_folder)
    found = alternatives(fitted._default, files, prior_sets=[file, "default"])
    for label, medians in {"mine": [0.15, 0.3], "default": [0.35, 0.2]}.items():
        priors = [found[label].resolved[name] for name in ("intrinsic_growth", "sigma_cpue")]
        assert [prior.quantile(0.5) for prior in priors] == pytest.approx(medians)


@pytest.mark.parametrize("sample", [None, "1/made-by-init"])
def test_an_edit_of_r_reaches_the_state_space_variant(sample, tmp_path):
    if sample:
        shutil.copytree(FORMATS / sample, tmp_path, dirs_exist_ok=True)
    else:
        copy_of("southern-schaefer", tmp_path)
    file = tmp_path / "priors/default.toml"
    file.write_text(file.read_text().replace("median = 0.35", "median = 0.1", 1))
    shown = row(bh.load(tmp_path, "state-space"), "intrinsic_growth")
    assert shown.prior == "LogNormal(median=0.1, sigma=0.5) on 0 to 1"
    assert shown.source.endswith("then default.toml [variants.state-space.intrinsic_growth]")


def test_a_variant_that_replaces_an_entry_says_so(tmp_path):
    edit(copy_of("southern-schaefer", tmp_path) / "priors/default.toml", "fixed = 2", "fixed = 3")
    fox = bh.load(tmp_path, "fox").with_priors("default")
    for shown in (fox, fox.map(starts=1)):
        assert "default.toml [variants.fox.shape] in place of [shape]" in repr(shown)


def test_multiples_in_a_file_of_format_1_stay_multiples(model, largest_catch, tmp_path):
    (file := tmp_path / "mine.toml").write_text("format = 1\ncarrying_capacity.median = 4\n")
    changed = model.with_priors(file)
    assert prior_of(changed).quantile(0.5) == pytest.approx(4 * largest_catch)
    assert "as multiples of largest_catch" in changed.warnings[-1]
    edit(file, "format = 1", "format = 2")
    assert prior_of(model.with_priors(file)).quantile(0.5) == pytest.approx(4)


@pytest.mark.parametrize(
    ("name", "study", "label", "parameter", "factor"),
    [
        ("southern-schaefer", "productivity", "K median halved", "carrying_capacity", 0.5),
        ("southern-amish-simulated", "catchability", "three times the median", "q_survey", 3),
    ],
)
def test_the_ready_studies_and_their_earlier_copies_keep_their_priors(
    name, study, label, parameter, factor
):
    model = bh.load(name)
    files, usual = PriorFiles.read(model._folder.priors_folder), prior_of(model, parameter)
    for choice in (study, FORMATS / f"1/studies/{study}.toml"):
        changed = alternatives(model._default, files, choice)[label].resolved[parameter]
        assert changed.quantile(0.5) == pytest.approx(factor * usual.quantile(0.5))


def test_the_sample_of_format_2(model, largest_catch):
    changed = model.with_priors(FORMATS / "2/priors/mine.toml")
    assert prior_of(changed).quantile(0.5) == pytest.approx(4 * largest_catch)
    assert prior_of(changed, "q_cpue").quantile(0.5) == pytest.approx(0.5)
    assert prior_of(changed, "intrinsic_growth").bounds == (0, 0.9)
