import json
import re

import pytest

import sbrp_core as sbrp
from sbrp_solvers.closure import diagnose, published_table


@pytest.mark.parametrize("line", ["run.nc", "--result run.nc --kernel hall"])
def test_a_saved_result_gives_the_same_as_python(cli, hall_run, line):
    hall_run.save("run.nc")
    done = cli(f"diagnose {line} --json")
    data, found = json.loads(done.out), diagnose(hall_run)
    assert (done.code, data["sampling"]) == (0, "spread")
    assert data["effective"]["b"]["mean"] == pytest.approx(found.effective["b"].mean)
    assert data["effective"]["s"]["values"][0] is None


def test_a_case_file_and_flags_give_the_tables(cli, tmp_path):
    (tmp_path / "case.toml").write_text('kernel = "long"\nduration = "1h"\nradius = "25um"\n')
    done = cli("diagnose case.toml --duration 0s")
    assert done.code == 0
    assert float(re.search(r"X_1nf +(\S+)", done.out)[1]) == pytest.approx(0.27278, abs=2e-4)
    assert "the run's own change" in done.out


def test_an_empty_cloud_prints_dashes_and_is_drawn(cli, tmp_path):
    done = cli("diagnose --water 0 --duration 1min --every 30s --output d.svg")
    assert (done.code, done.err) == (0, "Wrote d.svg\n")
    assert "<svg" in (tmp_path / "d.svg").read_text()
    assert re.search(r"X_1nf +- +- +-", done.out)
    assert "nan" not in done.out


def test_one_command_makes_table_1_and_figure_2(cli, tmp_path):
    done = cli("diagnose --paper --duration 10min --every 2min")
    rows = re.findall(r"X_1nf +(\S+) +\S+ +\S+ +(\S+)", done.out)
    assert done.code == 0
    assert [float(theirs) for _, theirs in rows] == [-0.13, -0.19, -0.14, -0.32]
    assert [float(ours) for ours, _ in rows] == pytest.approx([0.5 - 1 / 64] * 4, abs=0.01)
    assert re.search(r"μ_1m \+ μ_2m +0 +-0.78", done.out)
    assert (tmp_path / "figure2.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--result run.nc --water 1g/m3", "Leave out --water"),
        ("--result run.nc --paper", "Leave out --paper"),
        ("--paper --kernel long", "Leave out --kernel"),
        ("--result missing.nc", "missing.nc"),
        ("--result scheme.nc", "needs spectra"),
        ("--sampling wide --duration 1e9", "point, spread"),
        ("--output nowhere/d.png --duration 1e9", "no folder"),
    ],
)
def test_mistakes_get_one_message_before_any_work(cli, standard_cloud, line, message):
    sbrp.simulate(standard_cloud, "long", sbrp.make_scheme("sbrp"), duration=0).save("scheme.nc")
    done = cli(f"diagnose {line}")
    assert (done.code, done.out, done.err.count("\n")) == (1, "", 1)
    assert message in done.err


def test_published_table_is_the_papers(shared):
    paper = (shared / "science/collins-khouider-2016.tex").read_text(errors="replace")
    rows = re.findall(r"^\$X_\{(\w{3})\}\$ *&(.*)\\\\", paper, re.MULTILINE)
    assert len(rows) == 9
    for name, cells in rows:
        ours = [value for column in published_table().values() for value in column[name]]
        assert ours == [float(cell) for cell in cells.split("&")]
