"""Which datapath a lab takes. tests/kernel has the labs that really run on the kernel's."""

import json

import pytest

from controller.schemes.bier_static import StaticBier
from mcastlab import Lab
from topologies.errors import InputError, RunError


@pytest.fixture
def kernel(monkeypatch):
    monkeypatch.setattr("mcastlab.lab.machine.require", lambda: None)
    return lambda problem: monkeypatch.setattr(
        "mcastlab.lab._datapath.kernel_problem", lambda: problem
    )


def chosen(**options):
    return Lab("fig1", "bier-static", **options).client.spec.datapath


def test_the_kernel_is_the_default_where_it_works(kernel):
    kernel(None)
    assert [chosen(), chosen(datapath="user"), chosen(datapath="kernel")] == [
        "kernel",
        "user",
        "kernel",
    ]


def test_without_the_module(kernel):
    kernel("no module")
    assert chosen() == "user"
    with pytest.raises(RunError, match="does not work here: no module; use --datapath user"):
        chosen(datapath="kernel")


def test_a_scheme_can_keep_off_the_kernel_by_its_options(kernel, monkeypatch):
    kernel(None)
    seen = []

    def objection(options):
        seen.append(type(options))
        return "it rewrites NSH"

    monkeypatch.setattr(StaticBier, "needs_user_datapath", objection)
    assert chosen() == "user"
    assert seen == [StaticBier.options_type]
    with pytest.raises(InputError, match=r"bier-static cannot run .*: it rewrites NSH"):
        chosen(datapath="kernel")


@pytest.mark.parametrize("command", ["up", "demo"])
def test_an_unknown_datapath(cli, command):
    status, _, errors = cli(command, "fig1", "--datapath", "dpdk")
    assert (status, "no datapath 'dpdk'; choose one of auto, user, kernel" in errors) == (2, True)


@pytest.mark.parametrize(("problem", "datapath"), [(None, "kernel"), ("no module", "user")])
def test_doctor_says_which(cli, kernel, monkeypatch, problem, datapath):
    kernel(problem)
    monkeypatch.setattr("mcastlab.lab.machine.checks", list)
    assert json.loads(cli("doctor", "--json")[1])["datapath"] == datapath
    assert f"take the {datapath}" in cli("doctor")[1]
