"""`sbrp check`."""

import json
import subprocess
import sys

import attrs
import pytest

import sbrp_core as sbrp


@attrs.frozen
class Lopsided(sbrp.CollisionKernel):
    bias: float = 2.0

    def evaluate(self, x, y):
        return x + self.bias * y


@pytest.fixture(autouse=True)
def lopsided(fresh_registry):
    sbrp.register(Lopsided)


def test_a_sound_plugin_exits_with_zero(cli):
    done = cli("check lopsided:bias=1")
    assert done.code == 0
    assert "lopsided:bias=1 passes 8 of 8 checks" in done.out


def test_a_failure_is_explained_and_the_other_checks_still_run(cli):
    done = cli("check lopsided")
    assert done.code == 1
    assert "FAIL  symmetry" in done.out
    assert "not the other way round" in done.out
    assert "passes 7 of 8" in done.out


def test_json(cli):
    done = cli("check lopsided --json")
    report = json.loads(done.out)
    assert (done.code, report["plugin"], report["passed"]) == (1, "lopsided", False)
    (failed,) = (check for check in report["checks"] if not check["passed"])
    assert failed["name"] == "symmetry"
    assert "other way round" in failed["message"]


def test_a_scheme_is_run_with_the_kernel_asked_for(cli):
    assert cli("check kessler --kernel long").code == 0
    done = cli("check kessler --kernel lopsided")
    assert done.code == 1
    assert "not symmetric" in done.out


def test_an_unknown_name_is_one_message(cli):
    done = cli("check lopsidd")
    assert (done.code, done.out) == (1, "")
    assert "Did you mean 'lopsided'?" in done.err


def test_the_suite_needs_no_pytest():
    script = (
        "import sys; from sbrp_core.testing import checks_for\n"
        "for check in checks_for('golovin'): check()\n"
        "assert 'pytest' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
