import json

import pytest

from topologies import catalogue


def test_the_catalogue_and_a_collection_are_listed(cli):
    status, output, _ = cli("topology")
    assert status == 0
    assert all(name in output for name in ("fig1", "msn:RxC", "sndlib/NAME"))
    assert "sndlib/germany50" in cli("topology", "sndlib")[1].split()
    assert "topozoo/Abilene" in json.loads(cli("topology", "--json")[1])["topologies"]


def test_json_has_the_promised_keys(cli):
    status, output, errors = cli("topology", "amazon", "--json")
    described = json.loads(output)
    assert (status, errors, described["components"]) == (0, "", 1)
    assert described["nodes"][-1].items() >= {"name": "SaoLuis", "label": "São Luís"}.items()
    assert [(link["a"], link["b"], link["km"]) for link in described["links"]] == [
        (link.a, link.b, link.km) for link in catalogue.load("amazon").links
    ]


def test_the_table_keeps_labels_as_text_and_warns_once(cli, tmp_path):
    path = tmp_path / "net.csv"
    path.write_text("a,b,km\n[bold]x[/bold],B,1.5\nB,B,2\n")
    status, output, errors = cli("topology", path)
    assert status == 0
    assert output.startswith("net: 2 nodes, 1 link, 2 hosts, connected")
    assert "[bold]x[/bold]" in output
    assert errors == "warning: net: dropped 1 self-loop, at B\n"


@pytest.mark.parametrize("name", ["out.yaml", "out.json"])
def test_conversion_never_replaces_a_file_unasked(name, cli, tmp_path):
    path = tmp_path / name
    assert cli("topology", "amazon", "-o", path)[0] == 0
    status, _, errors = cli("topology", "fig1", "-o", path)
    assert (status, "--force" in errors) == (2, True)
    assert catalogue.load(path) == catalogue.load("amazon")
    assert cli("topology", "fig1", "-o", path, "--force")[0] == 0
    assert catalogue.load(path) == catalogue.load("fig1")
    assert list(tmp_path.iterdir()) == [path]


def test_yaml_on_standard_output(cli, read):
    assert read(cli("topology", "amazon", "--yaml")[1]) == catalogue.load("amazon")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.gml"], "no such file"),
        (["--yaml"], "name one topology"),
        (["fig1", "--yaml", "--json"], "leave out"),
        (["fig1", "-o", "missing/out.yaml"], "cannot write"),
        (["fig1", "-o", "out.csv"], "cannot be written"),
    ],
)
def test_bad_input_exits_2(arguments, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, output, errors = cli("topology", *arguments)
    assert (status, output) == (2, "")
    assert message in errors
