"""The distributions, built from a copy of the checkout and installed in a clean environment.

Compiling is slow, so each is built once: as the checked build, and without optimisation.
"""

import json
import os
import platform
import shutil
import subprocess
import sys
import tomllib
import venv
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

pytestmark = pytest.mark.packaging

ROOT = Path(__file__).parents[1]
ADD_ONS = {"bott": "--solver", "wang": "--solver", "sdm": "--solver", "brownian": "--kernel"}
PACKAGES = ("sbrp_core", "sbrp_kernels", "sbrp_solvers")
CHECKED = {"SBRP_CHECKED": "1", "CFLAGS": "-O0"}

# The smallest and oddest grids, gaps, overflow and empty air: where an index would go astray.
AWKWARD_RUNS = """
import json, sbrp_core as sbrp
clouds = [
    sbrp.Gamma(3e-3, 14e-6),
    sbrp.Binned([8e-6, 9e-6, 20e-6, 21e-6, 200e-6, 220e-6], [4e8, 0, 3e7, 0, 3e4]),
    sbrp.Gamma(0, 10e-6),
]
solvers = [
    "lfm:bins_per_doubling=1,bins=3,smallest=30um",
    "lfm:bins_per_doubling=1,bins=17,smallest=3um,dt=300",
    "lfm:bins_per_doubling=7,largest=0.3mm,dt=10",
    "galerkin:largest=0.1mm",
    "galerkin:tolerance=0.01",
]
runs = [sbrp.simulate(cloud, "hall", solver, 900, 450) for cloud in clouds for solver in solvers]
runs.append(sbrp.simulate(clouds[1], "hall:breakup=true", solvers[1], 900, 450))
runs.append(sbrp.simulate(clouds[0], "hall:breakup=spontaneous", "lfm:bins_per_doubling=1,dt=10"))
print(json.dumps([[it.cloud_number[-1], it.rain_water[-1], it.moment(2)[-1]] for it in runs]))
"""

# Falling masses put the products' bins far beyond the arrays. Only a checked build may try this.
OUT_OF_BOUNDS = """
import numpy as np
from sbrp_solvers.spectral._lfm_loop import FluxLoop
try:
    FluxLoop(0.5 ** np.arange(40), np.ones((40, 40)), 8).advance(np.ones((1, 41)), 1, 1.0, 0)
except IndexError as error:
    print(error)
"""


def call(*command, cwd=None, code=0, **variables):
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("SBRP_", "GIT_", "PYTHON"))
    }
    done = subprocess.run(
        command, cwd=cwd, env=inherited | variables, capture_output=True, text=True, check=False
    )
    assert done.returncode == code, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done


class Environment:
    """An empty virtual environment, without even pip."""

    def __init__(self, folder):
        venv.create(folder, symlinks=os.name != "nt")
        self.folder, self.scripts = folder, folder / ("Scripts" if os.name == "nt" else "bin")
        self.python = shutil.which("python", path=self.scripts)

    def pip(self, *arguments, **variables):
        return call(sys.executable, "-m", "pip", "--python", self.python, *arguments, **variables)

    def run(self, script):
        return call(self.python, "-c", script, cwd=self.folder).stdout

    def sbrp(self, *arguments, code=0):
        return call(shutil.which("sbrp", path=self.scripts), *arguments, cwd=self.folder, code=code)

    def plugins(self):
        listing = json.loads(self.sbrp("plugins", "--json").stdout)
        assert listing["errors"] == []
        return {it["name"]: it for it in listing["plugins"]}


def copy_checkout(target):
    """The files that git tracks or would track."""
    listed = call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.stdout.split("\0"):
        if (ROOT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, target / name)


def build_requirements(project):
    return tomllib.loads((project / "pyproject.toml").read_text())["build-system"]["requires"]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    folder = tmp_path_factory.mktemp("packaging")
    source, dist = folder / "source", folder / "dist"
    copy_checkout(source)
    add_ons = [source / "plugins" / f"sbrp-{name}" for name in ADD_ONS]

    # One environment serves every build. It holds what they declare, so no sbrp and no NumPy.
    builder, user = Environment(folder / "builder"), Environment(folder / "user")
    required = {it for project in (source, *add_ons) for it in build_requirements(project)}
    assert not any(it.startswith("sbrp") for it in required)
    builder.pip("install", "--no-compile", "build", *required)

    def build(project):
        """An sdist, and from that a wheel."""
        options = ["--no-isolation", "--outdir", dist]
        call(builder.python, "-m", "build", *options, project, cwd=folder, **CHECKED)

    def wheel(name):
        (found,) = dist.glob(f"{name}-*.whl")
        return found

    def install_core():
        """From a git URL. The repository holds the sdist, so that one compilation tests both."""
        call(
            builder.python,
            "-m",
            "build",
            "--no-isolation",
            "--sdist",
            "--outdir",
            dist,
            source,
            cwd=folder,
            **CHECKED,
        )
        (sdist,) = dist.glob("sbrp-*.tar.gz")
        call("tar", "-xf", sdist, "-C", folder)
        repository = folder / sdist.name.removesuffix(".tar.gz")
        shutil.copy(source / ".gitignore", repository)
        author = "-c", "user.name=sbrp", "-c", "user.email=", "-c", "commit.gpgsign=false"
        for command in (["init"], ["add", "."], [*author, "commit", "-m", "The sdist"]):
            call("git", *command, cwd=repository)
        options = "--no-deps", "--no-build-isolation", "--no-cache-dir", "--wheel-dir", dist
        builder.pip("wheel", *options, f"git+{repository.as_uri()}", **CHECKED)
        user.pip("install", "--no-compile", wheel("sbrp"))

    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(install_core), *(pool.submit(build, it) for it in add_ons)]
    for job in jobs:
        job.result()
    return SimpleNamespace(source=source, user=user, wheel=wheel)


def test_the_wheel_holds_every_module_and_data_file_and_no_sources(built):
    expected = {
        path.relative_to(built.source).as_posix()
        for package in PACKAGES
        for path in (built.source / package).rglob("*.*")
        if path.suffix not in (".pyx", ".pxd", ".pxi", ".h")
    }
    with zipfile.ZipFile(built.wheel("sbrp")) as wheel:
        names = [name for name in wheel.namelist() if ".dist-info/" not in name]
    assert {name for name in names if not name.endswith((".so", ".pyd"))} == expected


def test_the_core_works_with_no_add_on(built):
    user = built.user
    assert Path(user.run("import sbrp_core; print(sbrp_core.__file__)")).is_relative_to(user.folder)
    assert {it["package"] for it in user.plugins().values()} == {"sbrp"}
    table = user.sbrp("compare", "--scheme", "sbrp", "--scheme", "calibrated").stdout
    assert "calibrated" in table
    assert (user.folder / "compare.png").read_bytes().startswith(b"\x89PNG")
    user.sbrp("run", "--duration", "1min", "--output", "run.nc")
    assert (user.folder / "run.nc").is_file()


def test_add_ons_come_and_go(built):
    user = built.user
    user.pip("install", *(built.wheel(f"sbrp_{name}") for name in ADD_ONS))
    listed = user.plugins()
    assert [listed[name]["package"] for name in ADD_ONS] == [f"sbrp-{name}" for name in ADD_ONS]

    solvers = [name for name, it in listed.items() if it["kind"] == "solver"]
    assert {"lfm", "galerkin", "bott", "wang", "sdm"} <= set(solvers)
    solvers[solvers.index("sdm")] = "sdm:members=64"  # a sampling error of 0.7 %
    shares = user.run(
        "import sbrp_core as sbrp\n"
        "cloud = sbrp.Gamma(number=1e12, radius=2e-6, nu=1000)\n"
        f"for solver in {solvers}:\n"
        "    number = sbrp.simulate(cloud, 'brownian', solver, 60, 60).moment(0)\n"
        "    print(1 - number[1] / number[0])\n"
    )
    # For equal drops 1/N grows by K t / 2, with K near 6.1e-16 m3/s.
    np.testing.assert_allclose(np.array(shares.split(), dtype=float), 0.018, rtol=0.03)

    for name, flag in ADD_ONS.items():
        user.pip("uninstall", "--yes", f"sbrp-{name}")
        assert f"pip install ./plugins/sbrp-{name}" in user.sbrp("run", flag, name, code=1).stderr
    assert set(user.plugins()) == set(listed) - set(ADD_ONS)


def test_the_checked_build_checks_its_indices(built):
    assert "Out of bounds" in built.user.run(OUT_OF_BOUNDS)


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="reads x86 symbols"
)
def test_only_the_usual_build_has_vector_copies(built):
    def has_them(folder):
        return {b"_avx512" in path.read_bytes() for path in folder.glob("**/spectral/**/*.so")}

    assert has_them(ROOT / "sbrp_solvers") == {True}
    assert has_them(built.user.folder) == {False}


def test_the_checked_build_gives_the_usual_answers(built):
    usual = json.loads(call(sys.executable, "-c", AWKWARD_RUNS, cwd=ROOT).stdout)
    checked = json.loads(built.user.run(AWKWARD_RUNS))
    np.testing.assert_allclose(checked, usual, rtol=1e-8, equal_nan=False)
