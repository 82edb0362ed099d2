import base64
import re

import numpy as np
import pandas as pd
import pytest
from helpers import dom_of, estimate, tables_of
from matplotlib.figure import Figure

import bayeshom as bh

TITLE = "<script>document.title='run'</script>"
NAMES = ["=1+1", "$x_", r"$\frac$"]


@pytest.mark.slow
def test_users_names_stay_text_in_a_browser(chromium, tmp_path):
    indices = tables_of("southern-schaefer")["indices"].iloc[:, :3].set_axis(NAMES, axis=1)
    model = bh.load(
        "southern-schaefer", "all-indices", settings={"title": TITLE}, data={"indices": indices}
    )
    fit = model.sample(seed=1, draws=60)
    fit.save(tmp_path)
    fit.report(
        tmp_path / "report.html", [fit.sensitivity(), fit.project(replicates=20)], force=True
    )
    page = dom_of(chromium, tmp_path / "report.html")
    assert "<script" not in page and "<h1>&lt;script&gt;" in page and "<title>run" not in page
    assert "NOT CONVERGED" in page.split("<h2>Estimates")[0]
    sources = re.findall(r'src="([^"]*)"', page)
    assert len(sources) >= 7 and all(source.startswith("data:image/svg+xml") for source in sources)
    images = [base64.b64decode(source.split(",")[1]).decode() for source in sources]
    assert all("NOT CONVERGED" in image and "<script" not in image for image in images)
    assert all(f">{name}</text>" in "".join(images) for name in NAMES)
    assert not pd.read_csv(tmp_path / "estimates.csv").quantity.str.startswith("=").any()


def test_every_plot_and_table_is_a_function(cape_posterior):
    assert cape_posterior.plots == [
        "trajectories",
        "kobe",
        "indices",
        "compositions",
        "selectivity",
        "stock_recruit",
        "priors",
        "sampler",
        "standard_graphs",
        "data",
        "compositions_by_year",
    ]
    assert all(isinstance(cape_posterior.plot(name), Figure) for name in cape_posterior.plots)
    ax = cape_posterior.plot("trajectories").axes[0]
    assert ax.get_ylabel() == "SSB (thousand tonnes)"
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), estimate(cape_posterior, "ssb"))
    with pytest.raises(bh.InputError, match="Valid names: status"):
        cape_posterior.table("nothing")


def test_the_ices_summary_has_the_reported_catch(amish_map):
    table = amish_map.table("ices_summary")
    assert list(table.columns[:2]) == ["year", "recruitment"] and "fbar_upper" in table
    np.testing.assert_array_equal(
        table.catch, tables_of("southern-amish-simulated")["catch"].fishery
    )
    assert (table.ssb_lower < table.ssb).all() and (table.recruitment_lower > 0).all()
