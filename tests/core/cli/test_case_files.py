import json
import shutil
from pathlib import Path

import pytest

CASE = (Path(__file__).parents[2] / "data" / "stored" / "case-v1.toml").read_text()


def case_run(cli, flags="", content=None):
    Path("case.toml").write_bytes(content or CASE.encode())
    done = cli(f"run case.toml --json {flags}")
    assert done.code == 0, done.err
    return json.loads(done.out)


def test_a_case_of_format_1_equals_its_flags(cli):
    typed = cli(
        "run --json --duration 600 --every 300 --threshold 32um --water 2g/m3 --number 100/cm3 "
        "--nu 2 --add lognormal:water=0.01g/m3,radius=80um,sigma=1.3 --solver lfm:dt=5 "
        "--kernel ayala-wang:dissipation=400cm2/s3"
    )
    assert case_run(cli)["case"] == json.loads(typed.out)["case"]


def test_flags_override_it_and_its_rival_keys(cli):
    run = case_run(cli, "--duration 5min --radius 9um --sigma 1.2 --scheme kessler")
    assert run["time"] == [0, 300]
    assert run["method"]["name"] == "kessler"
    first = run["case"]["cloud"]["options"]["first"]
    assert first["options"] == pytest.approx({"water": 2e-3, "radius": 9e-6, "sigma": 1.2})


@pytest.mark.parametrize(
    "content",
    [
        CASE.encode("utf-8-sig"),
        CASE.replace("\n", "\r\n").encode("utf-16"),
        CASE.replace(" um", " µm").encode("cp1252"),
        CASE.replace("water", "Water").replace("[cloud]", "[CLOUD]").encode(),
        CASE.replace("ayala-wang", "Ayala-Wang").replace("lognormal", "Lognormal").encode(),
        CASE.replace("format_version = 1", 'format_version = "1"').encode(),
        CASE.replace(" ", "\u00a0").encode(),
        CASE.replace('"10 min"', "“10 min”").encode(),
    ],
    ids=[
        "bom",
        "utf-16",
        "code page",
        "keys' case",
        "names' case",
        "quoted version",
        "no-break spaces",
        "curly quotes",
    ],
)
def test_files_as_people_save_them(cli, content):
    assert case_run(cli, content=content)["rain_water"] == case_run(cli)["rain_water"]


def test_paths_are_relative_to_the_case(cli):
    Path("sub").mkdir()
    Path("sub/drops.csv").write_text("radius (um),N (cm-3)\n8,100\n10,50\n")
    Path("sub/case.toml").write_text(
        'duration = 1\noutput = "a.nc"\n[cloud]\nspectrum = "drops.csv"'
    )
    assert cli("run sub/case.toml").code == 0
    assert Path("sub/a.nc").exists()


def test_one_case_serves_several_commands(cli):
    Path("case.toml").write_text('duration = "1 min"\nworkers = 1\nnu = [1]\nscheme = ["kessler"]')
    with Path("case.toml").open("a") as case:
        case.write('\n[sweep]\noutput = "many.nc"\n[compare]\noutput = "a.png"')
    assert cli("sweep case.toml").code == 0
    assert Path("many.nc").exists()
    done = cli("compare case.toml --no-figure")
    assert "kessler" in done.out
    assert "does not use the key 'workers'" in done.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration", "duraton", "Did you mean 'duration'"),
        ("[cloud]", "[clod]", "Did you mean 'cloud'"),
        ("water =", "watr =", "Did you mean 'water'"),
        ("dissipation", "disipation", "Did you mean 'dissipation'"),
        ('name = "lfm"', "", "needs a line"),
        ('"10 min"', "10 min", "line 2"),
        ("nu = 2", "nu = [1, 2]", "not a list"),
        ("nu = 2", "nu = 2\nNu = 3", "two ways"),
        ("nu = 2", "nu = true", "nu must be a number"),
        ("format_version = 1", "format_version = 2", "Upgrade"),
    ],
)
def test_mistakes_are_named(cli, old, new, message):
    Path("case.toml").write_text(CASE.replace(old, new))
    done = cli("run case.toml")
    assert done.code == 1
    assert message in done.err


def test_only_an_option_that_takes_a_file_is_made_a_path(cli, tmp_path):
    folder = tmp_path / "cases"
    folder.mkdir()
    for name in ("linear", "2", "0.5", "mine.v2"):
        (folder / name).touch()
    shutil.copy(Path(__file__).parents[2] / "data" / "kernels" / "long.csv", folder)
    (folder / "case.toml").write_text(
        'duration = 10\nsolver = "bott:flux=linear,bins_per_doubling=2,dt=0.5"\n'
        'kernel = "tabulated:file=long.csv,label=mine.v2"'
    )
    case = json.loads(cli("run cases/case.toml --json").out)["case"]
    assert case["method"]["options"].items() >= {"flux": "linear", "dt": 0.5}.items()
    assert case["kernel"]["options"]["label"] == "mine.v2"
