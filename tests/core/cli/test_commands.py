import json
import resource
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import sbrp_core as sbrp
from sbrp_core.cli import _output


def test_compare_prints_a_table_and_draws(cli):
    done = cli("compare --kernel long --scheme sbrp --output a.pdf --cite")
    assert done.code == 0
    rows = {line.split()[0]: line.split() for line in done.out.splitlines() if line}
    assert float(rows["galerkin"][2]) == pytest.approx(1793, abs=15)
    assert float(rows["sbrp"][2]) == pytest.approx(1830, rel=0.05)
    assert "Collins and Khouider" in done.out
    assert done.err.count("Warning: ") == 2  # each once: the overflow, and no breakup
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")


def test_json_is_strict_and_alone_on_standard_output(cli):
    done = cli("compare --duration 1min --every 30s --scheme kessler --no-figure --json")
    data = json.loads(done.out, parse_constant=pytest.fail)
    assert data["reference"]["t10"] is None
    assert data["schemes"][0]["method"]["name"] == "kessler"


def test_run_writes_each_output_and_resumes(cli):
    flags = "--radius 14um --solver lfm --every 1min"
    assert cli(f"run {flags} --duration 5min --output a.nc --output a.csv --output a.svg").code == 0
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "a.nc", "a.svg"]
    resumed = json.loads(cli("run --resume a.nc --duration 10min --json").out)
    whole = json.loads(cli(f"run {flags} --duration 15min --json").out)
    assert resumed["rain_water"] == whole["rain_water"]
    assert f"t10 = {whole['t10']:.1f} s" in cli("run --resume a.nc --duration 10min").out


def test_a_measured_spectrum_is_reported(cli):
    Path("a.csv").write_text("r_min,r_max,N (cm-3)\n5,15,100\n15,25,0\n")
    assert "follow --read" in cli("run --spectrum a.csv").err
    done = cli("run --spectrum a.csv --read size_unit=um --duration 1s")
    assert "1e+08 drops/m³, 0.41888 g/m³, mean-mass radius 10 µm" in done.err


def test_sweep_takes_lists_and_ranges(cli):
    done = cli("sweep --water 1,2g/m3 --radius 12:14:1um --duration 15min --json")
    members = json.loads(done.out)
    with xr.open_dataset("sweep.nc") as swept:
        assert swept.water.values.tolist() == [1e-3] * 3 + [2e-3] * 3
        assert swept.radius.values.tolist() == [12e-6, 13e-6, 14e-6] * 2
    assert members[5]["t10"] == pytest.approx(members[2]["t10"] / 2, rel=2e-3)
    assert cli("sweep --nu 0,1 --radius 9,9um --paired --duration 1s").out.count("gamma") == 2


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run --kernel hal", "Did you mean 'hall'"),
        ("run --solver lfm:bins_per_dubling=2", "Did you mean 'bins_per_doubling'"),
        ("run --water -1", "at least 0"),
        ("run --water nan", "must be a number"),
        ("run --water 0,5g/m3", "decimal point"),
        ("run --radius 10", "10um"),
        ("run --duration 1m", "converts to s"),
        ("run --nu 1 --sigma 1.3", "exclude each other"),
        ("run --water 1e-3 --spectrum a.csv", "exclude each other"),
        ("run --solver lfm --scheme sbrp", "exclude each other"),
        ("run --scheme lfm", "It is a solver"),
        ("run --add gama:water=0", "Did you mean 'gamma'"),
        ("run --resume a.nc --kernel long", "Leave out --kernel"),
        ("run --spectrum missing.csv", "missing.csv"),
        ("run missing.toml", "missing.toml"),
        ("plot missing.nc", "missing.nc"),
        ("plugins lmf", "Did you mean 'lfm'"),
        ("sweep --radius 15:9:1um", "rises"),
        ("sweep --radius 1:15:1e-9um", "members"),
    ],
)
def test_a_mistake_is_one_message(cli, command, message):
    done = cli(command)
    assert (done.code, done.out, done.err.count("\n")) == (1, "", 1)
    assert message in done.err


@pytest.mark.parametrize("command", ["run", "compare", "sweep"])
@pytest.mark.parametrize("output", ["missing/a.nc", "missing/a.png", "a.txt", "."])
def test_a_bad_destination_is_found_before_the_run(cli, monkeypatch, command, output):
    monkeypatch.setattr(type(sbrp.make_solver()), "prepare", lambda *_: pytest.fail("it ran"))
    done = cli(f"{command} --output {output}")
    assert done.code == 1
    assert f" {output}" in done.err


def test_long_work_shows_progress(cli, monkeypatch):
    monkeypatch.setattr(_output, "_LOG_EVERY", 0.005)
    assert "Running: " in cli("run --solver lfm").err


def test_runs_past_the_limits_are_refused_within_little_memory():
    program = (
        "import sys\n"
        "from sbrp_core.cli._main import main\n"
        "for flags in sys.argv[1:]:\n"
        "    try: main(['run', *flags.split()])\n"
        "    except SystemExit: pass"
    )
    cases = [
        "--solver lfm:bins_per_doubling=100000",
        "--every 1e-9",
        "--every 0.004",
        "--solver lfm:dt=1e-9",
    ]
    done = subprocess.run(
        [sys.executable, "-P", "-c", program, *cases],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30)),
        env={"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.stderr.count("the limit is") == len(cases)


def test_compare_gives_no_error_for_rain_that_has_not_formed(cli):
    out = cli("compare --duration 5min --scheme sb2001 --no-figure").out
    (row,) = (line.split() for line in out.splitlines() if line.lstrip().startswith("sb2001"))
    assert row[-6].endswith("%")
    assert row[-4:-2] == ["-", "-"]
