import json
import subprocess
import sys

import attrs
import pytest

import sbrp_core as sbrp
from sbrp_core._plugins import hooks

KERNEL = """
import attrs
import sbrp_core as sbrp

@attrs.frozen
class Sweeping(sbrp.CollisionKernel):
    '''Sweeps.'''
    name = "sweeping"
    reference = "A test"
    rate: float = sbrp.option(2.0, unit="m3/kg/s")

    def evaluate(self, x, y):
        return self.rate * (x + y)
"""


def hook(returned, name="register_kernels"):
    return f"{KERNEL}\n@sbrp.hookimpl\ndef {name}():\n    return {returned}\n"


@pytest.fixture
def install(tmp_path, monkeypatch, fresh_registry):
    monkeypatch.syspath_prepend(tmp_path)
    modules = []

    def make_distribution(package, source):
        (tmp_path / f"{package}.py").write_text(source)
        info = tmp_path / f"{package}-1.2.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[sbrp]\nplugin = {package}\n")
        modules.append(package)

    yield make_distribution
    for module in modules:
        sys.modules.pop(module, None)


def test_an_add_on_is_listed_run_and_recorded(install, cli, standard_cloud):
    install("addon", hook("[Sweeping, Sweeping]"))
    listing = json.loads(cli("plugins sweeping --json").out)
    (about,) = listing["plugins"]
    assert (about["kind"], about["package"], about["version"]) == ("kernel", "addon", "1.2")
    assert (about["options"][0]["unit"], about["reference"]) == ("m3/kg/s", "A test")
    assert listing["errors"] == []
    run = sbrp.simulate(standard_cloud, "sweeping:rate=1500cm3/g/s", "lfm", 10)
    assert run.case.kernel.options == {"rate": pytest.approx(1.5)}
    assert run.case.versions["addon"] == "1.2"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("raise ImportError('no BLAS')", "ImportError: no BLAS"),
        ("import sys; sys.exit(3)", "SystemExit"),
        ("def broken(:", "SyntaxError"),
        ("", "has no hook"),
        (hook("[]", "register_kernel"), "Did you mean 'register_kernels'"),
        (hook("[]").replace("@sbrp.hookimpl", ""), "Mark it with"),
        (hook("[]").replace("kernels()", "kernels(extra)"), "extra"),
        (hook("1 / 0"), "ZeroDivisionError"),
        (hook("Sweeping"), "must return a list"),
        (hook("[Sweeping()]"), "Give the class itself"),
        (hook("[Sweeping]", "register_solvers"), "no subclass of SpectrumSolver"),
        (hook("[sbrp.CollisionKernel]"), "abstract"),
        (hook("[Sweeping]").replace('"sweeping"', '"hall"'), "taken by sbrp"),
        (hook("[Sweeping]"), "taken by addon 1.2"),
        (hook("[Sweeping]").replace('"sweeping"', '"a b:c"'), "needs a name"),
        (hook("[3]", "register_commands"), "no function"),
        (hook("[odd]", "register_commands") + "def odd(x: 'Nope'): pass", "Typer refuses"),
    ],
)
def test_a_broken_package_is_named_and_the_rest_work(install, cli, source, message):
    install("addon", hook("[Sweeping]"))
    install("broken", source)
    listing = cli("plugins")
    (line,) = [line for line in listing.out.splitlines() if line.startswith("LOAD ERROR")]
    assert "broken 1.2" in line
    assert message in listing.out
    assert type(sbrp.make_kernel("sweeping")).__module__ == "addon"
    assert type(sbrp.make_kernel("hall")).__module__.startswith("sbrp_kernels")


def test_python_users_are_told_too(install):
    install("broken", "raise RuntimeError('oops')")
    with pytest.warns(sbrp.SbrpWarning, match=r"broken 1\.2.*oops"):
        sbrp.make_kernel("hall")
    with pytest.raises(sbrp.InputError, match="Not all of broken loaded"):
        sbrp.make_kernel("sweeping")


def test_an_add_on_may_use_the_registry_while_it_loads(install):
    install(
        "addon", hook("[Sweeping]") + "BASE = sbrp.make_kernel('hall')\nsbrp.register(Sweeping)"
    )
    assert sbrp.make_kernel("sweeping").rate == 2


def test_an_add_on_adds_a_command(install, cli):
    install("addon", hook("[say_hi]", "register_commands") + "def say_hi(): print('hi')")
    assert cli("say-hi").out == "hi\n"


def test_a_notebook_class_can_be_registered_and_redefined(fresh_registry):
    def define(value, called="mine"):
        @sbrp.register
        @attrs.frozen
        class Mine(sbrp.CollisionKernel):
            name = called

            def evaluate(self, x, y):
                return value

        return Mine

    sbrp.register(define(1.0))
    define(2.0)
    assert sbrp.make_kernel("mine")(1, 1) == 2
    with pytest.raises(sbrp.PluginError, match="taken by sbrp"):
        define(1.0, "hall")


def test_unknown_names_get_help(fresh_registry):
    with pytest.raises(sbrp.InputError, match="Did you mean 'hall'"):
        sbrp.make_kernel("hal")
    fresh_registry.entries("solver").pop("wang", None)
    with pytest.raises(sbrp.InputError, match=r"pip install .*sbrp-wang"):
        sbrp.make_solver("wang")


def test_import_and_help_leave_heavy_work_for_later():
    program = (
        "import sys, sbrp_core\n"
        "assert 'sbrp_kernels' not in sys.modules\n"
        "from sbrp_core.cli._main import _application\n"
        "_application()\n"
        "print({'scipy', 'xarray', 'matplotlib', 'pint', 'netCDF4', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_every_hook_is_documented(pytestconfig):
    page = (pytestconfig.rootpath / "docs" / "plugins.md").read_text()
    assert not [name for name in vars(hooks) if name.startswith("register_") and name not in page]
