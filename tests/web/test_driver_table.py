"""Drivers from CSV, as spreadsheets save it."""

import pytest

from controller.model.drivers import NO_DRIVERS, Directory
from controller.model.errors import Refused
from controller.web.driver_table import as_csv, read_table


def read(text, directory=NO_DRIVERS):
    return read_table(text if isinstance(text, bytes) else text.encode()).accounts(directory, 0)


@pytest.mark.parametrize(
    "data",
    [
        'name,tags,bay\n"Ås, flat 1","04A1B2C3, 04D5E6F7",7\n',
        '```\nname,tags,bay\n"Ås,\xa0flat\n1",04A1B2C3|04D5E6F7,7\nTotal,,\n```',
        "Residents\r\n\r\nNavn;Brikker;Plass;Note\r\nÅs, flat 1;04A1B2C3 04D5E6F7;7;x\r\n;;;\r\n",
        "Name\tTag 1\tTag 2\tBay\nÅs, flat 1\t04A1B2C3\t04D5E6F7\t7".encode("utf-16"),
        "sep=;\nName;Tag;Bay\nÅs, flat 1;04A1B2C3;7\nÅs, flat 1;04D5E6F7;\n".encode("cp1252"),
    ],
)
def test_the_same_driver_however_it_is_saved(data):
    (each,) = read(data)
    assert (each.name, each.tags, each.bay) == ("Ås, flat 1", ("04A1B2C3", "04D5E6F7"), "7")


def test_an_export_imports_without_a_change_and_a_row_changes_only_its_columns():
    accounts = read("name;tags;monthly_fee;blocked;language\n=1+1;@a, b c;2,5;ja;no\nOther;;;;")
    assert (accounts[0].tags, accounts[0].monthly_fee, accounts[0].language) == (
        ("@a", "b c"),
        2.5,
        "nb",
    )
    assert "'=1+1" in as_csv(accounts)
    assert read(as_csv(accounts), Directory(accounts)) == accounts
    (changed,) = read("name,priority\n=1+1,3", Directory(accounts))
    assert changed == accounts[0].changed(0, priority=3)


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        ("tags,bay\na,b", "needs a header row with the column name"),
        ("name,tags\n", "has no driver"),
        ("name,tags\nA,x\n,y", "row 3: name: must have"),
        ("name,email\nA,a@example.org b@example.org", "row 2: email: should be one address"),
        ("name,tags\nA,x,y", "row 2: has more cells"),
        ("name;tags\nA;4,12E+11", "row 2: tags: a spreadsheet has turned"),
        ("name,bay\nA,1\na,2", "row 3: name: is also in row 2, with another bay"),
        ('name,tags\nA,"x\nB,y\n', "not valid CSV"),
        (b"PK\x03\x04", "is a workbook"),
    ],
)
def test_what_cannot_be_meant_names_its_row(data, complaint):
    with pytest.raises(Refused, match=complaint):
        read(data)
