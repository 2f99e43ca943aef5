import csv
from xml.etree import ElementTree

import numpy as np
import pytest

from markovpi_eg.formats.states import write_states
from markovpi_eg.formats.tables import html_table, write_csv
from oracles.known_chains import fork, queue


def rows_in(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream))


def test_cells_read_back(tmp_path):
    write_csv(tmp_path / "t.csv", ["μ'", "b"], [['x<a,b> "c"\r\n', None], [-3, np.float64(-0.1) - 0.2]])
    assert rows_in(tmp_path / "t.csv") == [["μ'", "b"], ['x<a,b> "c"\r\n', ""], ["-3", "-0.30000000000000004"]]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1"])
def test_text_is_no_formula(tmp_path, text):
    write_csv(tmp_path / "t.csv", [text], [[text]])
    assert rows_in(tmp_path / "t.csv") == [["'" + text]] * 2


def test_states(tmp_path):
    write_states(tmp_path / "s.csv", queue(5000))
    rows = rows_in(tmp_path / "s.csv")
    assert rows[:2] == [["state", "term", "initial", "jobs", "μ'"], ["0", "P[0]", "1.0", "0.0", "1.0"]]
    assert rows[5000:] == [["4999", "P[4999]", "0.0", "4999.0", "0.0"]]


def test_a_measure_does_not_hide_a_column(tmp_path):
    write_states(tmp_path / "s.csv", fork(measures={"state": [1, 2, 3]}))
    assert rows_in(tmp_path / "s.csv")[0] == ["state", "term", "initial", "measure state"]


def test_text_is_no_markup():
    table = ElementTree.fromstring(html_table(["<i>", "b"], [["x<b>.0 &", None], [1 / 3, 7]], "<script>"))
    texts = [element.text for element in table.iter() if element.tag in ("caption", "th", "td")]
    assert texts == ["<script>", "<i>", "b", "x<b>.0 &", None, "0.3333333333", "7"]


@pytest.mark.parametrize("length", [0, 16, 30, 1030])
def test_only_long_tables_are_elided(length):
    table = ElementTree.fromstring(html_table(["n"], ([n] for n in range(length))))
    numbers = [str(n) for n in range(length)]
    expected = numbers if length <= 30 else [*numbers[:15], "… 1,000 more rows …", *numbers[-15:]]
    assert [cell.text for cell in table.iter("td")] == expected
