"""Other people's apps, rules and switches, on Open vSwitch. The cases are in beside_others.py."""

import sys

import pytest

from tests.live.test_by_hand import beside_a_bare_controller
from tests.support.processes import ROOT

pytestmark = [pytest.mark.live, pytest.mark.slow]


def run(folder, *case):
    beside_a_bare_controller(folder, sys.executable, ROOT / "tests/live/beside_others.py", *case)


@pytest.mark.parametrize(
    "manager", ["ryu-manager", ROOT / ".venv-ryu/bin/ryu-manager"], ids=["os-ken", "genuine"]
)
def test_ryu_apps_run_beside_ours_and_hear_of_joins_and_trees(tmp_path, manager):
    run(tmp_path, "apps", manager)


@pytest.mark.parametrize(
    "case", ["rules", "shared_id", "dialled", "full_table", "largest_datagram"]
)
def test_case(tmp_path, case):
    run(tmp_path, case)


@pytest.mark.parametrize("scheme", ["dense", "lsp", "forest", "light-tree"])
def test_a_flow_that_nobody_changed_is_not_reported(tmp_path, scheme):
    run(tmp_path, "unchanged", scheme)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("from ryu.app.wsgi import WSGIApplication", "run this application on genuine Ryu"),
        ("import ryu.base.app_manager as m\nclass A(m.RyuApp): OFP_VERSIONS = [1]", "OpenFlow 1.3"),
    ],
)
def test_an_app_that_cannot_run_is_told_why(tmp_path, source, words):
    (tmp_path / "mine.py").write_text(source)
    line = "ryu-manager --ofp-tcp-listen-port 7000 controller.app mine.py 2>&1; echo $?"
    *_, message, code = beside_a_bare_controller(tmp_path, "sh", "-c", line).splitlines()
    assert (code, words in message) == ("2", True), message
