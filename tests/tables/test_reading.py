"""Tables from files as people save them, from lists and from NumPy."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import yaml

from hjbpi import InputError, load_config
from hjbpi.config import as_config, parse_config

PROBLEM = {
    "dynamics": {"x": "-x"},
    "cost": "x^2",
    "grid": {"x": {"range": [0, 1], "points": 5}},
    "discount": 1,
}
PRICES = {"file": "data.csv", "inputs": ["hour"], "output": "price"}
MAP = {"file": "data.csv", "inputs": ["speed", "torque"], "output": "eta"}


def written(table, text="", folder=".", **problem):
    Path(folder, "data.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    Path(folder, "problem.yaml").write_text(yaml.safe_dump(PROBLEM | {"tables": {"f": table}} | problem))
    return Path(folder, "problem.yaml")


def numbers(config):
    (data,) = config.data
    return [each.tolist() for each in (*data.inputs, data.output)]


def given(table, **problem):
    return as_config(PROBLEM | {"tables": {"f": table}} | problem)


@pytest.mark.parametrize(
    "text",
    [
        "Price by hour\nhour,price\n0,0.5\n1,1200.25\n2.5,-3\n",
        "\ufeffHour ; PRICE\r\n0;0,5\r\n;\r\n1;1.200,25\r\n2,5;−3\r\n",
        "Preise in €, März\n\nhour\tprice\tnote\n2.5\t-3\tä\n0\t.5\t\n\n1\t1200.25\n".encode("cp1252"),
        "hour\tprice\r0\t0,5\r1\t1 200,25\r2,5\t-3".encode("utf-16"),
        'sep=,\n"price","hour"\n"0.5",0,\n"1,200.25",1,\n-3e0,2.5,\n-3,2.5,\n',
        "#hour price\n0   0.5\n1   1200.25\n2.5 -3\n",
    ],
)
def test_a_file_reads_as_a_clean_one(workspace, text):
    assert numbers(load_config(written(PRICES, text))) == [[0, 1, 2.5], [0.5, 1200.25, -3]]


@pytest.mark.parametrize(
    ("times", "keys", "hours"),
    [
        (["2024-10-27T02:00+02:00", "2024-10-27T02:00+01:00", "2024-10-27T03:30Z"], {}, [0, 1, 3.5]),
        (["01.02.2024 23:00", "02.02.2024 00:00", "03.02.2024 00:30"], {}, [0, 1, 25.5]),
        (["1/12/24 11:00 PM", "1/13/24 1:00 AM", "2/1/24 1:00 AM"], {}, [0, 2, 458]),
        (["01/02/2024", "02/02/2024", "03/02/2024"], {"dates": "day_first"}, [0, 24, 48]),
        (["28 Feb 2024", "29 Feb 2024", "1 Mar 2024"], {}, [0, 24, 48]),
        (["0:00", "00:15", "24:00"], {}, [0, 0.25, 24]),
    ],
)
def test_times_count_from_the_earliest(workspace, times, keys, hours):
    text = "hour,price\n" + "".join(f"{times[k]},{k}\n" for k in (1, 0, 2))
    assert numbers(load_config(written(PRICES | keys | {"unit": "hour"}, text))) == [hours, [0, 1, 2]]


@pytest.mark.parametrize(
    "text",
    [
        "torque,speed,eta\n5,1,2\n0,1,1\n9,1,3\n0,2,4\n5,2,5\n9,2,6.5\n",
        "A map\n,0,5,9\n2,4,5,6.5\n1,1,2,3\n",
        "Torque \\ Speed;1;2;\n0;1;4;\n5;2;5;\n9;3;6,5;\n",
    ],
)
def test_a_map_is_rows_or_a_matrix(workspace, text):
    assert numbers(load_config(written(MAP, text))) == [[1, 2], [0, 5, 9], [[1, 2, 3], [4, 5, 6.5]]]


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        (PRICES, "Title\n\nhour,price\n0,1\n\n1,\n2,3", "row 6, column 'price', there is a gap"),
        (PRICES, "hour,price\n0,1\n1,n/a", "row 3, column 'price', 'n/a' is not a number"),
        (PRICES, "hour,price\n0,1\n1,NaN", "row 3, column 'price', 'NaN' is not a number"),
        (PRICES, "hour,price\n0,1\n1,2\n0,3", "hour = 0 has two values: 1 in row 2, and 3 in row 4"),
        (PRICES, "hour;prices\n0;1\n1;2", "row 1, has no column 'price'. Did you mean 'prices'"),
        (PRICES, "hour,price\n0,1,5\n1,2,5", "row 2, '5' lies beyond the header"),
        (PRICES, "hour;price\n0;1.250\n1;2.500", "row 2, column 'price', '1.250' may have decimals or"),
        (PRICES, "hour,price\n2024-01-01,1\n2024-01-02,2", "row 2.*Add the 'unit'"),
        (PRICES | {"unit": "day"}, "hour,price\n01/02/2024,1\n01/03/2024,2", "row 2.*is ambiguous"),
        (PRICES | {"unit": "day"}, "hour,price\n2024-01-01 01:00Z,1\n2024-01-01 03:00,2", "row 3.*time zone"),
        (PRICES | {"unit": "day"}, "hour,price\n45352,1\n45353,2", "'unit' is for dates"),
        (MAP, "speed,torque,eta\n1,0,1\n1,5,2\n2,5,3", "no row has speed = 2, torque = 0"),
        ({"file": "data.csv"}, "a,b,c\n1,0,1\n2,5,3\n3,6,4", "no matrix"),
        (MAP, ",0,5\n1,1,2\n2,3,", "row 3, there is a gap"),
    ],
)
def test_a_fault_is_named_with_its_file_and_row(workspace, table, text, message):
    with pytest.raises(InputError, match=f"tables.f: 'data.csv': .*{message}"):
        load_config(written(table, text))


@pytest.mark.parametrize("file", ["../data.csv", "{}/data.csv", "link.csv", ".hidden/data.csv", "data.key"])
def test_a_config_reads_only_data_in_its_own_folder(workspace, file):
    text, file = "hour,price\n0,1\n1,2\n", file.format(workspace)
    Path("theirs/.hidden").mkdir(parents=True)
    for path in ("data.csv", "theirs/.hidden/data.csv", "theirs/data.key"):
        Path(path).write_text(text)
    Path("theirs/link.csv").symlink_to(workspace / "data.csv")
    path = written(PRICES | {"file": file}, folder="theirs")
    with pytest.raises(InputError, match="is not read"):
        load_config(path, ["tables.f.interpolation=cubic"])
    assert numbers(load_config(path, [f"tables.f.file={file}"])) == [[0, 1], [1, 2]]


def test_a_stored_config_opens_no_file(workspace):
    config = load_config(written(PRICES, "hour,price,wage\n0,1,7\n1,2,8\n"))
    assert numbers(config.updated({"tables.f.output": "wage"})) == [[0, 1], [7, 8]]
    for overrides, data in ((), ()), (["tables.f.output=wage"], config.data):
        with pytest.raises(InputError, match="not stored with this config"):
            parse_config(config.to_yaml(), overrides, data)
    assert parse_config(config.to_yaml(), data=config.data) == config


def test_long_arrays_are_held_beside_the_text():
    hours = np.linspace(0, 1, 100_000)
    config = given({"inputs": [hours], "output": hours**2}, cost="f(x)")
    assert len(config.to_yaml()) < 1000
    for copy in (pickle.loads(pickle.dumps(config)), parse_config(config.to_yaml(), data=config.data)):
        assert copy.updated({"name": "other"}).fingerprint() == config.fingerprint()
    changed = config.updated({"tables.f.output": hours**3})
    assert changed != config and changed.fingerprint() != config.fingerprint()
    assert changed.syntax_tree("f(0.5)").number == pytest.approx(0.125)


def test_many_short_tables_leave_a_text_that_can_be_read_again():
    points = np.arange(2000.0)
    tables = {f"f{k}": {"inputs": [points], "output": k * points} for k in range(20)}
    config = as_config(PROBLEM | {"tables": tables})
    assert parse_config(config.to_yaml(), data=config.data).data == config.data


def test_tables_and_parameters_use_each_other():
    table = {"inputs": [[1, 0]], "output": ["top", 3]}
    config = given(table, parameters={"middle": "f(0.5)", "top": 5}, discount="f(1)")
    again = parse_config(config.to_yaml(), ["parameters.top=7"])
    assert (config.parameters["middle"], again.parameters["middle"], again.discount) == (4, 5, 7)


def test_the_users_own_names_win():
    config = given({"inputs": [0, 1], "output": [1, 3]}, definitions={"tables": "f(2)"}, cost="tables*x")
    assert config.syntax_tree("tables") == 3


@pytest.mark.parametrize(
    ("table", "problem", "message"),
    [
        ({"output": [1, 2]}, {}, "have 3 points, and the output has 2"),
        ({"output": np.ma.masked_equal([1, 2, 3], 2)}, {}, "Entry 2 of 'output' is a gap"),
        ({}, {"cost": "f(x, x)"}, "one argument for each input"),
        ({}, {"cost": "f*x"}, "is a table"),
        ({}, {"parameters": {"f": 1}}, "already a parameter"),
        ({}, {"cost": "f(t/2)", "final": {"time": 6.1}}, "runs from 0 to 2, and the horizon needs it"),
    ],
)
def test_refusals(table, problem, message):
    with pytest.raises(InputError, match=message):
        given({"inputs": [[0, 1, 2]], "output": [1, 2, 3]} | table, **problem)
