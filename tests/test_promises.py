"""What a release offered is still there: Python names, signatures, options, hooks and flags."""

import io
import json
import os
import runpy
import subprocess
import zipfile
from pathlib import Path

import griffe
import pytest

ROOT = Path(__file__).parents[1]
RELEASES = "576b795", "82870a2"
PACKAGES = {
    **dict.fromkeys(("sbrp_core", "sbrp_kernels", "sbrp_solvers"), "."),
    **{f"sbrp_{name}": f"plugins/sbrp-{name}/src" for name in ("bott", "brownian", "sdm", "wang")},
}


@pytest.fixture(scope="module", params=RELEASES)
def released(request, tmp_path_factory):
    """The released source, from git. Only outside CI may the history be missing."""
    paths = [name if folder == "." else "plugins" for name, folder in PACKAGES.items()]
    command = ["git", "archive", "--format=zip", request.param, *paths]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"git cannot give commit {request.param}: {getattr(error, 'stderr', error)}")
    folder = tmp_path_factory.mktemp("released")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return folder


def load(package, root):
    return griffe.load(package, search_paths=[root / PACKAGES[package]], allow_inspection=False)


def breaks_in_python(old, new):
    # The text of a value may change; the defaults of options are compared below, as values.
    harmless = griffe.BreakageKind.ATTRIBUTE_CHANGED_VALUE
    return [
        change.explain()
        for change in griffe.find_breaking_changes(old, new)
        if change.kind != harmless
    ]


def test_public_names_and_signatures_are_kept(released):
    packages = [name for name, folder in PACKAGES.items() if (released / folder / name).is_dir()]
    assert len(packages) >= 6
    for package in packages:
        assert breaks_in_python(load(package, released), load(package, ROOT)) == []


def test_a_break_behind_a_public_name_is_seen(released):
    old, new = load("sbrp_core", released), load("sbrp_core", released)
    del new["simulate"].final_target.parameters["until"]
    del new["Result"].final_target["resume"]
    assert len(breaks_in_python(old, new)) == 2


def breaks_at_run_time(old, new):
    breaks = [f"{name} is gone" for name in old.keys() - new.keys()]
    for name in old.keys() & new.keys():
        for key in old[name] | new[name]:
            before, now = old[name].get(key, {}), new[name].get(key)
            if now is None:
                breaks.append(f"{name} has lost {key}")
            elif now["required"] and not before.get("required"):
                breaks.append(f"{name} now requires {key}")
            elif any(now.get(field) != before[field] for field in before.keys() - {"required"}):
                breaks.append(f"{name}: {key} was {before} and is {now}")
    return breaks


@pytest.mark.parametrize("release", RELEASES)
def test_flags_options_hooks_and_constructors_are_kept(release):
    old = json.loads((ROOT / f"tests/data/stored/interface-{release}.json").read_text())
    new = runpy.run_path(str(ROOT / "tests" / "interface.py"))["interface"]()
    assert breaks_at_run_time(old, new) == []

    del new["sbrp run"]["--until"], new["kernel hall"]
    new["solver lfm"]["dt"]["default"] = 2.0
    new["sbrp_core.Gamma"]["colour"] = {"required": True}
    assert len(breaks_at_run_time(old, new)) == 4
