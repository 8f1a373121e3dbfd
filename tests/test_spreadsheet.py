import csv
import io

import pytest

from controller.spreadsheet import write_csv


def written(headers, rows):
    stream = io.StringIO(newline="")
    write_csv(stream, headers, rows)
    return list(csv.reader(io.StringIO(stream.getvalue(), newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "  =1", "\uff1d1"])
def test_a_formula_becomes_text_in_cells_and_headers(text):
    assert written([text], [[text]]) == [["'" + text], ["'" + text]]


@pytest.mark.parametrize("separator", [";", "\t", "\n", "\r"])
def test_a_formula_after_another_separator_becomes_text(separator):
    assert written(["id"], [[f"bay{separator}=1"]])[1] == [f"bay{separator}'=1"]


def test_numbers_and_ordinary_text_are_unchanged():
    row = [-1.5, -2, None, "bay-1", 'Ærø, "east"', "2020-01-13T00:00:00+01:00"]
    assert written("abcdef", [row])[1] == ["-1.5", "-2", "", *row[3:]]
