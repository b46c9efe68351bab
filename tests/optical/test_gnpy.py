"""GNPy designs the lines; `cases/expected.csv` has its own figures from end to end."""

import csv
import json
import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest

from controller.optical import _gnpy
from controller.optical.budget import path_budget
from controller.optical.equipment import Equipment
from controller.optical.equipment_file import load_equipment, read_equipment
from controller.optical.planner import Planner
from topologies.catalogue import load
from topologies.errors import InputError
from topologies.native import from_document, to_document

gnpy = pytest.importorskip("gnpy")
CASES = Path(__file__).with_name("cases")
EXPECTED = list(csv.DictReader((CASES / "expected.csv").read_text().splitlines()))
EXAMPLES = Path(gnpy.__file__).with_name("example-data")
LIBRARY = EXAMPLES / "eqpt_config.json"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def edited(folder, source, old, new):
    text = json.dumps(json.loads(source.read_text()))
    assert old in text
    (folder / source.name).write_text(text.replace(old, new, 1))
    return folder / source.name


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["file"] + case["source"])
def test_path_and_tree_give_gnpys_figure(cli, case):
    file, a, b = CASES / case["file"], case["source"], case["destination"]
    budget = json.loads(cli("path", file, f"{a},{b}", "--json")[1])
    assert (budget["route"], budget["model"], budget["warnings"]) == ([a, b], "gnpy", [])
    assert budget["gsnr_db"] == pytest.approx(float(case["gnpy_gsnr_db"]), abs=0.011)
    assert budget["spans"][-1]["gsnr_db"] == budget["gsnr_db"]
    answer = json.loads(cli("tree", file, f"{a}:{b}", "--json")[1])
    assert (answer["model"], answer["trees"][0]["gsnr_db"]) == ("gnpy", {b: budget["gsnr_db"]})


def test_spans_show_the_files_own_amplifiers():
    spans = path_budget(load(CASES / "named_edfa.json"), "AB")["spans"]
    assert [(x["length_km"], x["amplifier"]) for x in spans] == [(140, "std_high_gain")] * 3
    assert [span["booster"] is None for span in spans] == [False, True, True]


def test_a_library_designs_a_plain_topology_and_gives_its_modes(tmp_path):
    (tmp_path / "net.yaml").write_text(
        "links: [{a: A, b: B, spans_km: [136, 136, 136, 136]}, {a: B, b: C, gsnr_db: 20}]"
    )
    topology, equipment = load(tmp_path / "net.yaml"), load_equipment(LIBRARY)
    assert path_budget(topology, "AB", equipment)["gsnr_db"] == pytest.approx(21.27, abs=0.011)
    (tree,) = Planner(topology, equipment).place("A", "BC").trees
    assert (tree.mode.modulation, tree.mode.width_ghz) == ("vendorA_trx-type1 mode 1", 37.5)
    assert tree.receivers["B"].margin_db == pytest.approx(21.27 - 11 - 2, abs=0.011)
    whole = path_budget(topology, "ABC", equipment)["gsnr_db"]
    assert tree.receivers["C"].gsnr_db == pytest.approx(whole, abs=0.001)


def test_modes_unlike_the_simulated_channel_are_named(tmp_path):
    library = EXAMPLES / "eqpt_config_openroadm_ver5.json"
    equipment = load_equipment(edited(tmp_path, library, "196150000000000.0", "196.0e12"))
    warnings = Planner(load(CASES / "yang.json"), equipment).warnings
    (warning,) = (x for x in warnings if "31.57 GBd every 50 GHz" in x)
    assert ("27.95 Gbaud" in warning, "31.57 Gbaud" in warning) == (True, False)


def test_a_modes_penalties_are_gnpys(tmp_path):
    from gnpy.core.equipment import trx_mode_params
    from gnpy.tools import json_io
    from gnpy.tools.worker_utils import designed_network
    from gnpy.topology.request import compute_constrained_path, propagate

    library, file = EXAMPLES / "eqpt_config_openroadm_ver5.json", CASES / "yang.json"
    library = edited(tmp_path, library, "196150000000000.0", "196.0e12")  # in its amplifiers' band
    name = "100 Gbit/s, 31.57 Gbaud, DP-QPSK"
    theirs = json_io.load_equipment(library)
    network, request, _ = designed_network(
        theirs, json_io.load_network(file, theirs), "trx A", "trx B"
    )
    request.penalties = trx_mode_params(theirs, "OpenROADM MSA ver. 5.0", name)["penalties"]
    path = compute_constrained_path(network, request)
    propagate(path, request, theirs)
    centre, equipment = len(path[-1].snr_01nm) // 2, load_equipment(library)
    margin_db = path[-1].snr_01nm[centre] - path[-1].total_penalty[centre] - 12 - 2
    assert path[-1].total_penalty[centre] > 1
    (mode,) = (x for x in path_budget(load(file), "AB", equipment)["modes"] if name in x.values())
    assert mode["margin_db"] == pytest.approx(margin_db, abs=0.01)
    (tree,) = Planner(load(file), equipment).place("A", "B").trees
    assert tree.mode.modulation == name
    assert tree.receivers["B"].margin_db == pytest.approx(margin_db, abs=0.01)


def test_a_design_is_done_once_and_a_damaged_cache_is_made_again(tmp_path, monkeypatch):
    designs, design = [], _gnpy._design
    monkeypatch.setattr(_gnpy, "_design", lambda job: designs.append(job) or design(job))

    def budget():
        _gnpy.designed.cache_clear()
        return path_budget(load(CASES / "fused.json"), "AB")

    first = budget()
    assert (budget(), len(designs)) == (first, 1)
    next((tmp_path / "cache").rglob("*.json")).write_text("[1")
    assert (budget(), len(designs)) == (first, 2)


@pytest.mark.parametrize(
    ("spliced", "tx_power_dbm", "side"),
    [(False, 0, None), (True, 0, "hopeful"), (False, -26, "cautious")],
)
def test_a_roadm_that_cannot_level_its_signals_is_named(tmp_path, spliced, tx_power_dbm, side):
    from scripts.check_gsnr import errors_db

    fibre = {"length": 60, "length_units": "km", "loss_coef": 0.2}
    line = [{"type": "Fiber", "type_variety": "SSMF", "params": fibre}]
    line += [{"type": "Fused"}] * spliced  # GNPy then adds no amplifier before the ROADM
    elements, chains = [], []
    for name in "ABC":
        lossy = {"type_variety": "detailed_impairments"} if spliced and name == "B" else {}
        elements.append({"uid": name, "type": "Roadm", **lossy})
        elements.append({"uid": f"trx {name}", "type": "Transceiver"})
        chains.append((f"trx {name}", name, f"trx {name}"))
    for a, b in ("AB", "BA", "BC", "CB"):
        own = [{"uid": f"{a}{b}{number}", **element} for number, element in enumerate(line)]
        elements += own
        chains.append((a, *(element["uid"] for element in own), b))
    connections = [{"from_node": a, "to_node": b} for chain in chains for a, b in pairwise(chain)]
    file = tmp_path / "line.json"
    file.write_text(json.dumps({"elements": elements, "connections": connections}))
    library = edited(tmp_path, LIBRARY, '"tx_power_dbm": 0', f'"tx_power_dbm": {tx_power_dbm}')

    worst_db = max(errors_db(file, library, 12), key=abs)
    assert side == (None if abs(worst_db) < 0.01 else "hopeful" if worst_db > 0 else "cautious")
    _gnpy.designed.cache_clear()  # the warning must outlast the process
    warnings = path_budget(load(file), "ABC", load_equipment(library))["warnings"]
    assert [f"too {side}" in x for x in warnings if "ROADM 'B'" in x] == [True] * bool(side)


@pytest.mark.slow
def test_a_raman_fibre_has_gnpys_figure():
    from gnpy.core.parameters import SimParams
    from gnpy.tools import json_io
    from gnpy.tools.worker_utils import designed_network
    from gnpy.topology.request import compute_constrained_path, propagate

    file, theirs = EXAMPLES / "raman_edfa_example_network.json", json_io.load_equipment(LIBRARY)
    budget = path_budget(load(file), ["Site_A", "Site_B"])
    assert "sim_params.json" in budget["warnings"][0]
    SimParams.set_params(json.loads((EXAMPLES / "sim_params.json").read_text()))
    try:
        network = json_io.load_network(file, theirs)
        network, request, _ = designed_network(theirs, network, "Site_A", "Site_B")
        path = compute_constrained_path(network, request)
        propagate(path, request, theirs)
    finally:
        SimParams.set_params({})
    gsnr_db = path[-1].snr_01nm
    assert budget["gsnr_db"] == pytest.approx(gsnr_db[len(gsnr_db) // 2], abs=0.01)


def test_a_changed_link_is_not_given_the_files_figure():
    topology = load(CASES / "long_134.json")
    longer = replace(topology, links=(replace(topology.links[0], km=544, spans_km=(136,) * 4),))
    budget = path_budget(longer, "AB")
    assert budget["gsnr_db"] == pytest.approx(21.27, abs=0.011)
    assert "2 of 2 link directions" in budget["warnings"][0]


@pytest.mark.parametrize(
    ("file", "old", "new", "element"),
    [
        ("nzdf.json", '"NZDF"', '"G.999"', "ab1"),
        ("named_edfa.json", '"std_high_gain"', '"mine"', "ab2"),
        ("named_edfa.json", '"gain_target"', '"gain"', "ab2"),
        ("named_edfa.json", '"gain_target": 28', '"gain_target": "high"', "ab2"),
        ("long_134.json", '"type_variety": "SSMF", ', "", "ab1"),
    ],
)
def test_gnpys_errors_are_one_line_that_names_the_element(cli, tmp_path, file, old, new, element):
    status, out, err = cli("path", edited(tmp_path, CASES / file, old, new), "A,B")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert element in err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"OSNR": 11', '"OSNR": "low"', "vendorA_trx-type1, mode 1: OSNR is 'low'"),
        ('"preamp_variety": "4pumps_raman"', '"preamp_variety": "none"', "eqpt_config.json"),
        ("Juniper-BoosterHG.json", "absent.json", "Juniper_BoosterHG"),
        ('"SI":', '"SI"', "not valid JSON"),
    ],
)
def test_a_bad_library_is_named(tmp_path, capfd, old, new, words):
    with pytest.raises(InputError, match=words):
        Planner(load("ring:3"), load_equipment(edited(tmp_path, LIBRARY, old, new)))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_library_opens_in_any_editors_encoding(tmp_path, encoding):
    text = LIBRARY.read_text().replace("Voyager", "Véga").replace("\n", "\r\n")
    (tmp_path / "lib.json").write_bytes(text.encode(encoding))
    (tmp_path / "ours.yaml").write_text("gnpy: lib.json\nmargin_db: 1\n")
    equipment, notes = read_equipment(tmp_path / "ours.yaml")
    assert (equipment.margin_db, equipment.modes[2].modulation) == (1, "Véga mode 1")
    assert equipment.gnpy.text == LIBRARY.read_text().replace("Voyager", "Véga")
    assert len(notes) == (encoding == "cp1252")


def test_without_gnpy_the_estimate_says_what_it_ignored(cli, monkeypatch):
    assert Planner(load(CASES / "nzdf.json")).model == "gnpy"  # a cached design must not count
    monkeypatch.setitem(sys.modules, "gnpy", None)
    status, out, err = cli("tree", CASES / "nzdf.json", "A:B", "--equipment", LIBRARY, "--json")
    assert (status, json.loads(out)["model"]) == (0, "closed-form")
    assert all(words in err for words in ("estimate", "NZDF", "eqpt_config.json", ".[gnpy]"))


def test_our_own_line_or_model_chooses_the_closed_form():
    for changes in ({"model": "closed-form"}, {"line": replace(Equipment().line, launch_dbm=1)}):
        planner = Planner(load(CASES / "fused.json"), Equipment(**changes))
        assert (planner.model, "estimate" in planner.warnings[0]) == ("closed-form", True)


@pytest.mark.parametrize(
    ("name", "mean_db", "worst_db"),
    [
        pytest.param("sweden", 0.1, 0.5, marks=pytest.mark.slow),
        pytest.param("random", 0.1, 0.5, marks=pytest.mark.slow),
        pytest.param("global", 0.25, 0.75, marks=pytest.mark.slow),
        ("closed-form", 0.5, 1),
    ],
)
def test_gsnr_agrees_with_gnpy_from_end_to_end(name, mean_db, worst_db):
    from scripts.check_gsnr import measured

    errors_db = [abs(error) for error in measured(name, networks=2, paths=10)]
    assert sum(errors_db) / len(errors_db) <= mean_db
    assert max(errors_db) <= worst_db


def test_gnpys_text_stays_with_a_topology_but_not_in_a_file_to_edit(cli):
    topology = load(CASES / "nzdf.json")
    assert from_document(to_document(topology), "again").gnpy == topology.gnpy
    _, out, err = cli("topology", CASES / "nzdf.json", "--yaml")
    assert ("NZDF" in out, "not GNPy's amplifiers" in err) == (False, True)
