"""Tables that could be misread in silence: a # in a name, two readings of a number, workbooks."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayeshom as bh
from bayeshom.io.admb import Stream
from bayeshom.io.lowestoft import is_tuning, read_tuning
from bayeshom.io.reader import Layout, read_table, table_from_frame
from bayeshom.io.text import read_text

VALUES = [[1.5, 7.0], [2.25, 8.0]]
NAMES = [("Trawl #1", "Trawl #2"), ("#1", "#2"), ("Trawl # 1", "Trawl"), ("A#x", "A#y")]
NAMES += [("Leg #A", "Leg #B"), ("Leg # A", "Leg # B")]


def written(rows, path, form):
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        separator, quote = form
        cells = [[f"{quote}{cell}{quote}" for cell in row] for row in rows]
        path.write_text("".join(separator.join(row) + "\n" for row in cells))
    return path


@pytest.mark.parametrize("form", [(",", ""), (";", ""), ("\t", ""), (",", '"'), (" ", '"'), "xlsx"])
@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize("order", ["year name value", "year value name", "name year value", "wide"])
def test_a_hash_in_a_name_is_text(tmp_path, form, names, order):
    expected = pd.DataFrame(VALUES, pd.Index([2001, 2002], name="year"), list(names))
    frame = expected.reset_index()
    if order != "wide":
        frame = frame.melt("year", var_name="name")[order.split()]
    rows = [["# A comment, with a comma"], list(frame), *frame.astype(object).values.tolist()]
    pd.testing.assert_frame_equal(read_table(written(rows, tmp_path / "t", form)).frame, expected)
    pd.testing.assert_frame_equal(table_from_frame(frame, "t", Layout()).frame, expected)


@pytest.mark.parametrize(
    "text",
    [
        "year,a,b\n#2000,9,9\n2001,1.5,7\n  # 2002,9,9\n2002,2.25,8\n# ends in 2002\n",
        "year,a,b # in tonnes, from 2001\n2001,1.5,7 # was 6, then 7\n2002,2.25,8#new\n",
        "year,a,b,# a remark\n2001,1.5,7,# was 6\n2002,2.25,8,\n",
        "year,a,b\n2001,1.5 # revised,7\n2002 # a leap,2.25,8\n",
        'year,a,b\n# the 5," mesh\n2001,1.5,7 # see,"this\n2002,2.25,8\n',
        "# year,x,y\nyear a b # two series\n2001 1.5 7 # was 6\n2002 2.25 8 #new\n",
        "# Made with NumPy\n# year,a,b\n2001,1.5,7\n2002,2.25,8\n",
        "# year a b\n2001 1.5 7\n2002 2.25 8\n",
        "#,year,a,b\n1,2001,1.5,7\n2,2002,2.25,8\n",
        "year;a;b\n2001;1,5;7 #x\n2002;2,25;8 #y\n",
        "survey,year,value\na,2001,1.5\n#a,2003,9\n# a note\na,2002,2.25\nb,2001,7\nb,2002,8\n",
        "year,a,b,notes\n2001,1.5,7,see #4\n2002,2.25,8,# none\n",
    ],
)
def test_comments_are_still_passed_over(tmp_path, text):
    (path := tmp_path / "t.csv").write_text(text)
    frame = read_table(path).frame
    assert list(frame) == ["a", "b"] and frame.values.tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,value,survey\n2001,1,a\n2002,2,a # revised\n", "row 3: 'a # revised' could be"),
        ("survey,year,value\na,2001,1\n#b,2001,2\n", "row 3: '#b' could be a name"),
        ("year,catch,index\n2001,5,1\n2002,6,#REF!\n", "row 3, column 'index': '#REF!' is not"),
        ("year,a\n#REF!,1\n2002,2\n", "row 2, column 'year': '#REF!' is not a year"),
        ("year,a\n2001,1\n2002,#WERT!\n", "row 3, column 'a': '#WERT!' is not a number"),
        ("year,index\n2001,1\n2002,#DIV/0!\n", "row 3, column 'index': '#DIV/0!' is not a number"),
    ],
)
def test_a_hash_with_two_meanings_is_refused(tmp_path, text, message):
    (path := tmp_path / "t.csv").write_text(text)
    with pytest.raises(bh.InputError, match=message):
        read_table(path)


@pytest.mark.parametrize("names", [("Trawl #1", "Trawl #2"), ("#1 Trawl", "#2 Trawl")])
def test_a_hash_in_a_tuning_fleets_name_is_text(tmp_path, names):
    fleet = "{}\n2001 2002 # years\n1 1 0.1 0.2\n1 1\n1 5\n1 6 # low\n"
    path = tmp_path / "survey.dat"
    path.write_text("Title\n102\n" + "".join(map(fleet.format, names)) + "# The end\n")
    assert is_tuning(path) and tuple(each.name for each in read_tuning(path, [])) == names


def test_a_hash_in_an_admb_name_is_text(tmp_path):
    (path := tmp_path / "a.dat").write_text("#count\n2# of them\nTrawl#1%Trawl#2 # names\n")
    assert Stream(path).names("fleets") == ["Trawl#1", "Trawl#2"]


@pytest.mark.parametrize("form", [(",", ""), (";", ""), ("\t", ""), (" ", ""), ("|", ""), "xlsx"])
def test_a_number_with_two_readings_is_refused_whatever_the_separator(tmp_path, form):
    rows = [["year", "catch"], [1995, "850"], [1996, "990"], [1997, "1.120"]]
    path = written(rows, tmp_path / "t", form)
    with pytest.raises(bh.InputError, match="row 4, column 'catch': '1.120' is ambiguous"):
        read_table(path)
    assert read_table(path, Layout(decimal=",")).column("catch")[1997] == 1120
    assert read_table(path, Layout(decimal=".")).column("catch")[1997] == 1.12


def test_another_columns_decimals_do_not_settle_thousands_among_hundreds(tmp_path):
    (path := tmp_path / "t.csv").write_text("year;catch;cpue\n2001;950;1.52\n2002;1.120;1.48\n")
    with pytest.raises(bh.InputError, match="'1.120' is ambiguous"):
        read_table(path)
    with pytest.raises(bh.InputError, match="'1.52' has the decimal mark '.', but ',' was stated"):
        read_table(path, Layout(decimal=","))


def test_a_stated_mark_leaves_alone_a_file_that_has_one_reading(tmp_path):
    """As when --decimal is meant for the catches, and the indices are in a file of their own."""
    (path := tmp_path / "t.csv").write_text("year,cpue\n2001,1.52\n")
    assert read_table(path, Layout(decimal=",")).column("cpue")[2001] == 1.52


def test_years_across_the_top_are_named_as_the_fault(tmp_path):
    (path := tmp_path / "t.csv").write_text("year,2001,2002,2003\ncatch,1,2,3\n")
    with pytest.raises(bh.InputError, match="years run across the top"):
        read_table(path)


def test_a_new_folders_own_tables_have_one_reading(run, tmp_path):
    rows = [["year", "catch", "cpue"], *([2000 + n, 50, f"{n}.125"] for n in range(1, 5))]
    assert run("init", "--from-tables", written(rows, tmp_path / "t", (",", "")), "m")[0] == 2
    assert run("init", "--from-tables", "t", "--decimal", ".", "m")[0] == 0
    assert bh.load("m")._default.inputs.series[0].values.tolist() == [1.125, 2.125, 3.125, 4.125]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def with_stored(path, stored):
    """The workbook as another program would leave it, with this for its formula's cell."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(rb'(<c r="B3")>(<f>.*?</f>).*?</c>', stored, content))
    return path


def test_a_formula_needs_its_stored_value(tmp_path):
    rows = [["year", "catch"], [2001, 5], [2002, "=B2*2"]]

    def catch(stored):
        path = with_stored(workbook(tmp_path / "t.xlsx", Data=rows), stored)
        return read_table(path).column("catch").to_dict()

    assert catch(rb"\1>\2<v>10</v></c>") == {2001: 5, 2002: 10}
    assert catch(rb'\1 t="str">\2<v></v></c>') == {2001: 5}  # it gave empty text
    for unworked in (rb"\1>\2</c>", rb"\1>\2<v>0</v></c>"):
        with pytest.raises(bh.InputError, match="cell B3: the formula has no stored value"):
            catch(unworked)


CATCH = [["year", "landed"], [2001, 5], [2002, 6], [2003, 7]]
BOTH = [["year", "catch", "cpue"], [2001, 5, 3], [2002, 6, 2], [2003, 7, 1]]
READ_ME = [["year", "The calendar year"], ["Version", 2], ["Made in", 2024]]


def test_a_sheet_of_notes_is_passed_over(run, tmp_path):
    status, text = run("init", "--from-tables", workbook("t.xlsx", Notes=READ_ME, Data=BOTH), "m")
    assert status == 0 and "t.xlsx (sheet Data)" in text
    assert bh.load("m")._default.inputs.arrays["catch"].tolist() == [5, 6, 7]


def test_several_sheets_of_data_are_chosen_by_name(run):
    index = [["year", "acoustic"], [2001, 9], [2002, 8], [2003, 4]]
    path = workbook("t.xlsx", Notes=READ_ME, Catch=CATCH, Index=index)
    status, text = run("init", "--from-tables", path, "m")
    assert status == 2 and "(Catch, Index)" in text and "--sheet" in text
    sheets = ["--sheet", "catch", "--index-sheet", "Index"]
    assert run("init", "--from-tables", path, *sheets, "m")[0] == 0
    inputs = bh.load("m")._default.inputs
    np.testing.assert_array_equal(
        [inputs.arrays["catch"], inputs.series[0].values], [[5, 6, 7], [9, 8, 4]]
    )


@given(
    name=st.text("abcdefgáéíóñøåçüß ", min_size=1, max_size=12),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    years=st.integers(1, 400),
)
def test_one_accented_name_among_many_numbers_is_read(tmp_path_factory, name, encoding, years):
    text = f"Año;{name}\n" + "".join(f"{1600 + n};{n},5\n" for n in range(years))
    (path := tmp_path_factory.mktemp("text") / "t.csv").write_bytes(text.encode(encoding))
    assert read_text(path) == text
