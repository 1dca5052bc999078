import random
import warnings
from contextlib import suppress

import numpy as np
import pytest

from sweep.errors import InputError, InputWarning
from sweep.readers import limits
from sweep.readers.csv_files import read_array, read_columns
from sweep.readers.series import read_series

CLEAN = "site,K,r\nnorth,1200,0.5\nsouth,15,-1.25\n"
NAMES = ["hare", "lynx"]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace("north", "nörd").encode(x) for x in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n,,,\n")),
        *(CLEAN.replace(",", gap) for gap in (";", "\t", "|", " , ", "   ")),
        CLEAN.upper(),
        "K and r, by site\nRows,2\n\n" + CLEAN,
        "sep=;\nsite;K;r\nnorth;1.200;0,5\nsouth;15;−1,25",
        'r,K (kg)\n0.5,"1,200"\n# checked\n-125e-2,15\n',
        '"","K","r"\n"1","1\u00a0200","0,5"\n"2","15","-1,25"\n',
        "# K r\n1.2e+03 5e-01\n15 -1.25\n",
        CLEAN.replace("north", '"far,\nnorth"'),
    ],
)
def test_columns_as_people_save_them(saved, content):
    numbers = read_columns(saved(content), optional=["r", "K", "m"]).numbers
    assert {name: values.tolist() for name, values in numbers.items()} == {"K": [1200, 15], "r": [0.5, -1.25]}


def test_names_in_other_cases_and_encodings(saved):
    numbers, others, _ = read_columns(saved("K,k,R,site\n1,2,3,a\n"), optional=["k", "K", "r"])
    assert numbers == {"K": [1], "k": [2], "r": [3]}
    assert others == ["site"]
    for name, encoding in ("улов", "cp1251"), ("気温", "cp932"), ("température", "mac_roman"):
        assert read_columns(saved(f"{name}\n1,5\n".encode(encoding)), [name]).numbers == {name: [1.5]}


def test_a_row_of_units_is_passed_over_with_a_warning(saved):
    with pytest.warns(InputWarning, match="line 2 .* units"):
        assert read_columns(saved("K,r\ng m-2,1/d\n3,4\n"), ["K", "r"]).numbers == {"K": [3], "r": [4]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("K;r\n1.200;3\n", "line 2, column 'K': '1.200' may have a decimal mark or a thousands"),
        ('K,r\n"1,200",3\n', "may have a decimal mark"),
        ("K;r\n1.5;3\n2,5;3\n", "one decimal mark"),
        ("K,r\n1,5,3\n", "line 2 has 3 cells.*decimal points"),
        ("K,r,note\n1,2\n", "line 2 has 2 cells"),
        ("K,r\nNA,NA\n1,2\n", "line 2, column 'K': 'NA' is not a finite"),
        ("K,r\n1,2\n#N/A,2\n", "line 3"),
        ("K,r\n1,\n", "empty"),
        ("K\nabout 5\n6\n", "not a number"),
        ("K\n10²\n", "not a number"),
        ("K\n5%\n", "not a number"),
        ("K\n1e999\n", "too large"),
        (CLEAN + CLEAN, "line 4"),
        (CLEAN + "Total,1215,-0.75\n", "summary"),
        ('K,note\n1,"a\n2,b\n3,c\n', "line 2: a quote"),
        ("K,K\n1,2\n", "two columns"),
        ("K,r\n", "no rows below"),
        ("1,2\n", "no row names"),
        ("", "no rows"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_columns(saved(content), optional=["K", "r"])


def test_limits(saved, monkeypatch):
    monkeypatch.setattr(limits, "CSV_ROWS", 30_000)
    rows = "K\n" + "".join(f"{k}\n" for k in range(30_000))
    assert np.array_equal(read_columns(saved(rows), ["K"]).numbers["K"], np.arange(30_000))
    with pytest.raises(InputError, match="limit of 30,000"):
        read_columns(saved(rows + "1\n"), ["K"])
    monkeypatch.setattr(limits, "CSV_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read_columns(saved(rows), ["K"])


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-02-01", "2024-03-13"),
        ("2024-02-01T01:00+01:00", "2024-03-13T00:00Z"),
        ("01/02/2024", "13/03/2024"),
        ("2/1/24", "3/13/24 12:00 AM"),
        ("01.02.2024", "13.03.2024"),
        ("1 Feb 2024", "13 MAR 2024"),
        ("20240201", "20240313"),
        ("45323", "45364"),
    ],
)
def test_dates_become_days(saved, dates):
    path = saved("Date,x\n" + "".join(f"{date},1\n" for date in dates))
    numbers, _, origin = read_columns(path, ["date", "x"], time="date")
    assert (numbers["date"].tolist(), f"{origin:%F}") == ([0, 41], "2024-02-01")


def test_series_that_begin_on_different_dates_get_a_warning(tmp_path):
    series = {name: {"file": tmp_path / f"{name}.csv", "time": "date"} for name in ("rain", "heat")}
    (tmp_path / "rain.csv").write_text("date,rain\n2024-03-01,1\n2024-06-01,2\n")
    (tmp_path / "heat.csv").write_text("date,heat\n2024-01-01,1\n2024-06-01,2\n")
    with pytest.warns(InputWarning, match=r"rain\(t - 60\)"):
        read_series(series)


def test_dates_that_may_be_either_way_round_are_refused(saved):
    with pytest.raises(InputError, match=r"line 3.*02 January or 01 February"):
        read_columns(saved("day,x\n01/01/2024,1\n02/01/2024,1\n"), ["day"], time="day")


@pytest.mark.parametrize("labels", [NAMES, ["1", "2"]])
@pytest.mark.parametrize(
    "content",
    [
        "1,2.5\n3,4\n",
        "1 2,5\n3 4\n",
        "Who eats whom;;\n\n1;2,5;\n3;4;\n",
        ",hare,lynx\nhare,1,2.5\nlynx,3,4\n",
        "eater,LYNX,Hare\nhare,2.5,1\nlynx,4,3\n",
        '"hare" "lynx"\n"hare" 1 2.5\n"lynx" 3 4\n',
        "hare,1,2.5\nlynx,3,4\n",
        "hare,lynx,eater,mass\n1,2.5,hare,7\n3,4,lynx,8\n",
        "V1,V2\n1,2.5\n3,4\n",
        ",0,1\n0,1,2.5\n1,3,4\n",
        ",,\n,1,2.5\n,3,4\n",
    ],
)
def test_matrices(saved, content, labels):
    assert read_array(saved(content), "A", [labels, labels]).tolist() == [[1, 2.5], [3, 4]]


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n3\n",
        "0,5\n3\n",
        "0.5,3",
        "growth\n0.5\n3\n",
        "lynx,hare\n3,0.5\n",
        "Lynx,3\nHare,0.5\n",
        "species;K;R\nlynx;7;3\nhare;8;0,5\n",
        "r,diet,species\n3,meat,lynx\n0.5,grass,hare\n",
        "r,K\n0.5,1\n3,1\n",
    ],
)
def test_vectors(saved, content):
    assert read_array(saved(content), "r", [NAMES]).tolist() == [0.5, 3]


def test_numbered_entries_keep_one_order_from_file_to_file(saved):
    orders, labels = [], [["1", "2"]]
    assert read_array(saved("hare,1\nlynx,2\n"), "r", labels, orders).tolist() == [1, 2]
    assert read_array(saved("lynx,4\nhare,3\n"), "K", labels, orders).tolist() == [3, 4]
    assert read_array(saved("sp2,4\nsp1,3\n"), "K", labels, orders).tolist() == [3, 4]


@pytest.mark.parametrize(
    ("content", "labels", "message"),
    [
        ("1,2\n3,4\n5,6\n7,8\n", [NAMES, NAMES], "is 4 by 2, where A needs 2 by 2"),
        ("5,6,7\n3,4,5\n", [NAMES, NAMES], "is 2 by 3"),
        ("1,\n3,4\n", [NAMES, NAMES], "line 1.*empty"),
        ("hare,1,2\nwolf,3,4\n", [NAMES, NAMES], "labelled 'lynx'"),
        ("NA\n1\n2\n", [NAMES], "is 3 by 1"),
        ("1,5\n2,5\n", [["1", "2"]], "separators or decimal marks"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(saved, content, labels, message):
    with pytest.raises(InputError, match=message):
        read_array(saved(content), "A", labels)


@pytest.mark.slow
def test_any_text_gives_finite_numbers_or_a_refusal(saved):
    pieces = [*'\n\n\n,,,;\t "#.-', "1", "2", "0", "1,5", "K", "r", "hare", "lynx", "2024-01-02", "NA", "é", "\0"]
    chance, results = random.Random(0), []
    for _ in range(1500):
        path = saved(chance.choice(["", "K\n", "K,r\n"]) + "".join(chance.choices(pieces, k=chance.randrange(12))))
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            with suppress(InputError):
                results += read_columns(path, ["K"], ["r"], time="r").numbers.values()
            for labels in [NAMES], [NAMES, NAMES], [["1"]], [["1"], ["1"]]:
                with suppress(InputError):
                    results.append(read_array(path, "r", labels))
                    assert results[-1].shape == tuple(map(len, labels))
    assert len(results) > 100
    assert all(values.size and np.isfinite(values).all() for values in results)
