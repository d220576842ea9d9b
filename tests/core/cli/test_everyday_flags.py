from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sbrp_core as sbrp
from sbrp_core.cli import print_table

pytestmark = pytest.mark.filterwarnings("ignore::sbrp_core.SbrpWarning")


@pytest.mark.parametrize(
    ("flags", "cloud"),
    [
        ("--diameter 30um --mu 3", sbrp.GammaDiameter(1e-3, 15e-6, 3)),
        ("--water 2g/kg --air-density 0.5", sbrp.Gamma(1e-3, 10e-6)),
        ("--monodisperse --number 1e8", sbrp.Monodisperse(1e-3, number=1e8)),
        ("--rain-rate 12mm/h", sbrp.MarshallPalmer(12 / 3600)),
        (
            "--add marshall-palmer:rain-rate=1mm/h",
            sbrp.Gamma(1e-3, 10e-6) + sbrp.MarshallPalmer(1 / 3600),
        ),
    ],
)
def test_starting_spectra(cli, flags, cloud):
    assert cli(f"run {flags} --solver lfm --duration 1 -o a.nc").code == 0
    made = sbrp.load("a.nc").cloud
    assert type(made) is type(cloud)
    assert [made.moment(p) / cloud.moment(p) for p in range(3)] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--water 1g/kg", "--air-density"),
        ("--radius 1um --diameter 2um", "exclude each other"),
        ("--nu 1 --mu 1", "exclude each other"),
        ("--rain-rate 1mm/h --water 1g/m3", "--rain-rate and --water"),
        ("--add marshall-palmer", "rain_rate="),
    ],
)
def test_mistakes(cli, flags, message):
    done = cli(f"run {flags}")
    assert done.code == 1
    assert message in done.err


@pytest.mark.parametrize("command", ["run", "sweep"])
def test_a_density_that_converts_an_amount_has_had_its_effect(cli, command):
    flags = f"{command} --air-density 0.8 --duration 1"
    assert "no effect" not in cli(f"{flags} --water 1g/kg").err
    assert "no effect" in cli(f"{flags} --water 1g/m3").err


def test_sweeps_and_case_files_take_them(cli):
    assert cli("sweep --rain-rate 1:3:1mm/h --duration 1 -o rain.nc").code == 0
    np.testing.assert_allclose(xr.load_dataset("rain.nc").nominal_rain_rate * 3600, [1, 2, 3])
    Path("case.toml").write_text(
        'air_density = 0.5\n[cloud]\nwater = "1,2 g/kg"\ndiameter = "30 um"\nmonodisperse = true'
    )
    assert cli("sweep case.toml --solver lfm --duration 1").code == 0
    swept = xr.load_dataset("sweep.nc")
    np.testing.assert_allclose([swept.water, swept.radius], [[5e-4, 1e-3], [15e-6, 15e-6]])


@pytest.mark.parametrize("width", [30, 45, 60, 200])
def test_tables_fit_the_terminal_and_lose_nothing(monkeypatch, capsys, width):
    monkeypatch.setenv("COLUMNS", str(width))
    numbers = [f"{value:.3f}" for value in np.linspace(10, 90, 8)]
    print_table(["name", *"abcdefgh"], [["several words that name this row", *numbers]])
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= width
    assert [word for word in text.split() if word in numbers] == numbers
    assert {"several", "words", "that", "this", "row"} <= set(text.split())
    assert (len(text.splitlines()) == 3) == (width == 200)


def test_version(cli):
    assert cli("--version").out == f"sbrp {sbrp.__version__}\n"
