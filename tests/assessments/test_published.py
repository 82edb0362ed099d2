import pytest
from helpers import copy_of, edit

import bayeshom as bh

# The figures that must pass outright: a known difference is no excuse for these.
MUST_PASS = {
    "cape-aspm": r"Base case/(q_spring|q_desert_diamond|b_msy)$",
    "western-sad": r"Base case|Without",
    "southern-amish": r"ADMB",
    "southern-schaefer": r"Table 2/|Table 3|Tables 4",
    "mackerel-growth": r"p_value|Table 1/cv\[[^9]|slope\[([4-9]|1\d)",
}


@pytest.mark.parametrize("model", MUST_PASS)
def test_the_published_figures(third_party, model):
    table = bh.validate(model)
    required = table[(table.case + "/" + table.figure).str.count(MUST_PASS[model]) > 0]
    assert len(required) and set(required.verdict) == {"pass"}
    assert "FAIL" not in set(table.verdict)
    assert (table.cause[table.verdict == "known difference"] != "").all()


def test_an_unexplained_difference_fails(tmp_path, run):
    edit(copy_of("southern-schaefer", tmp_path / "m") / "published.toml", "52023", "53023")
    status, text = run("validate", "m")
    assert status == 1 and "1 FAIL" in text
