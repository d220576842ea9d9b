import dataclasses
import itertools
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core.cli._main import main
from sbrp_solvers.closure.calibration import Calibration
from sbrp_solvers.closure.export import export
from sbrp_solvers.learned._closure import shipped

STORED = Path(__file__).parents[2] / "data" / "stored" / "closure-v1.json"
RATES = list(attrs.fields_dict(sbrp.ProcessRates))[:7]
MOMENTS = ["cloud_number", "cloud_water", "rain_number", "rain_water"]

# Each host reads rows of four moments, nu and dt, and writes seven rates and four later moments.
C_HOST = """
#define _GNU_SOURCE
#include <fenv.h>
#include <stdio.h>
#include "closure.c"

int main(void)
{
    REAL in[6];
    FILE *from = fopen("in.bin", "rb"), *to = fopen("out.bin", "wb");
#ifdef __GLIBC__
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
#endif
    while (fread(in, sizeof in, 1, from)) {
        const sbrp_closure_state cell = {in[0], in[1], in[2], in[3]};
        const sbrp_closure_processes rates = sbrp_closure_rates(cell, in[4]);
        const sbrp_closure_state later = sbrp_closure_step(cell, in[4], in[5]);
        fwrite(&rates, sizeof rates, 1, to);
        fwrite(&later, sizeof later, 1, to);
    }
    return fclose(to) || fclose(from);
}
"""
FORTRAN_HOST = """
program host
  use sbrp_closure
  implicit none
  real(KIND), allocatable :: x(:, :), y(:, :)
  integer :: bytes
  inquire(file="in.bin", size=bytes)
  allocate(x(6, bytes / (6 * KIND)), y(11, bytes / (6 * KIND)))
  open(10, file="in.bin", access="stream")
  read(10) x
  call sbrp_closure_rates(x(1, :), x(2, :), x(3, :), x(4, :), x(5, :), &
    y(1, :), y(2, :), y(3, :), y(4, :), y(5, :), y(6, :), y(7, :))
  y(8:, :) = x(:4, :)
  call sbrp_closure_step(y(8, :), y(9, :), y(10, :), y(11, :), x(5, :), x(6, :))
  open(11, file="out.bin", access="stream")
  write(11) y
  deallocate(x, y)
end program host
"""
STRICT = ["-O2", "-Wall", "-Wextra", "-pedantic", "-Werror"]
COMPILE = {
    "c": ["gcc", "-std=c99", *STRICT, "-Wconversion", "-Wdouble-promotion", "-Wshadow"],
    "fortran": ["gfortran", "-std=f2008", *STRICT, "-ffpe-trap=invalid,zero,overflow"],
}


@pytest.fixture(params=COMPILE)
def language(request):
    compiler = COMPILE[request.param][0]
    if not shutil.which(compiler) and os.environ.get("CI") != "true":
        pytest.skip(f"{compiler} is absent")
    return request.param


def run_compiled(source, language, rows, folder):
    if language == "c":
        real = "double" if rows.itemsize == 8 else "float"
        (folder / "closure.c").write_text(source)
        (folder / "host.c").write_text(C_HOST.replace("REAL", real))
        files = ["host.c", "-lm"]
    else:
        (folder / "closure.f90").write_text(source)
        (folder / "host.f90").write_text(FORTRAN_HOST.replace("KIND", str(rows.itemsize)))
        files = ["-fcheck=bounds", "closure.f90", "host.f90"]
    rows.tofile(folder / "in.bin")
    for command in ([*COMPILE[language], *files, "-o", "host"], [folder / "host"]):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    return np.fromfile(folder / "out.bin", rows.dtype).reshape(len(rows), -1)


def cells():
    """Clouds and rain of every size, then every mix of degenerate moments."""
    random = np.random.default_rng(6)
    cloud, rain = 10 ** random.uniform(-9, -2.3, (2, 1500))
    droplet, drop = sbrp.drop_mass(10 ** random.uniform([-6, -4.7], [-4.3, -2.3], (1500, 2)).T)
    numbers, waters = [-1e-12, 0, 1e-20, 1e3, 1e9, 1e14], [-1e-12, 0, 1e-45, 1e-20, 1e-7, 2e-3]
    degenerate = list(itertools.product(numbers, waters, repeat=2))
    return np.vstack([np.transpose([cloud / droplet, cloud, rain / drop, rain]), degenerate])


def cases(dtype, settings):
    moments = cells()
    rows = [np.hstack([moments, np.tile(it, (len(moments), 1))]) for it in settings]
    return np.array(rows, dtype)


def in_python(kernel, blocks):
    kernel, results = sbrp.make_kernel(kernel), []
    for block in blocks.astype(float):
        scheme, state = sbrp.make_scheme("calibrated", nu=block[0, 4]), sbrp.BulkState(*block.T[:4])
        rates, later = scheme.rates(state, kernel), scheme.step(state, kernel, block[0, 5])
        columns = [getattr(rates, it) for it in RATES] + [getattr(later, it) for it in MOMENTS]
        results.append(np.transpose(columns))
    return np.vstack(results)


@pytest.mark.parametrize("kernel", ["long", "hall", "ayala-wang"])
def test_double_precision_matches_python(kernel, language, tmp_path):
    blocks = cases(np.float64, [(0, 1), (2.5, 30), (-0.9, 600), (50, 0)])
    compiled = run_compiled(export(kernel, language), language, np.vstack(blocks), tmp_path)
    np.testing.assert_allclose(compiled, in_python(kernel, blocks), rtol=1e-10, atol=1e-250)


@pytest.mark.parametrize("kernel", ["long", "hall"])
def test_single_precision_is_finite_and_close(kernel, language, tmp_path):
    blocks = cases(np.float32, [(0, 1), (2.5, 30), (1, 600)])
    source = export(kernel, language, precision="single")
    compiled = run_compiled(source, language, np.vstack(blocks), tmp_path)
    assert np.isfinite(compiled).all()
    assert compiled.min() >= 0
    # Less than a molecule in a cubic metre lies at the end of single precision's range.
    floor = np.array(
        [1e-30 if "water" in it or it in RATES[:2] else 1e-18 for it in RATES + MOMENTS]
    )
    expected = in_python(kernel, blocks)
    np.testing.assert_allclose((compiled + floor)[:, :7], (expected + floor)[:, :7], rtol=1e-3)
    # A cloud that falls below that range within a step leaves the step's later stages early.
    held = (expected[:, 7:9].min(axis=1) > 1e-12) | (np.vstack(blocks)[:, 5] < 600)
    assert held.mean() > 0.8
    np.testing.assert_allclose((compiled + floor)[held], (expected + floor)[held], rtol=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "*/ int x = ; /*",
        "one\ntwo\rstop 1\x0c\u2028#include <none>",
        "ends in a backslash \\",
        "trigraph ??/",
        "$omp $name ${header} & 'quote\" \x00\ud800 ν",
        "long " * 3000,
        "x" * 3000,
    ],
    ids=range(7),
)
def test_text_from_the_file_stays_in_comments(text, language, tmp_path):
    data = json.loads(STORED.read_text()) | {"kernel": text, "made_with": text}
    (tmp_path / "odd.json").write_text(json.dumps(data))
    odd, plain = (export(path, language) for path in (tmp_path / "odd.json", STORED))
    mark, start = (
        (" *", "#ifndef sbrp_closure_H") if language == "c" else ("!", "module sbrp_closure")
    )
    header, _, code = odd.partition(f"\n\n{start}")
    assert code == plain.partition(f"\n\n{start}")[2]
    assert all(line.startswith(mark) and len(line) <= 100 for line in header.splitlines()[1:])
    assert header.count("*/") == (language == "c")
    assert odd.isascii()
    source = tmp_path / ("odd.c" if language == "c" else "odd.F90")  # .F90 is preprocessed
    source.write_text(odd)
    subprocess.run([*COMPILE[language], "-fsyntax-only", source], cwd=tmp_path, check=True)


def test_the_header_gives_units_and_provenance():
    source = export(Calibration.load(STORED), "c")
    facts = ("hall", "above 40 um", "8.5 to 15.5 um, nu = 0 to 4", "kg m-3", "solver galerkin")
    for fact in (*facts, "in boxes: t10", "in columns: not measured"):
        assert fact in source.partition("#ifndef")[0]


@pytest.mark.parametrize("scheme", ["calibrated", "multimoment"])
def test_the_header_lists_each_option_of_the_kernel_with_its_unit(scheme):
    header = export("ayala-wang", scheme=scheme).partition("module")[0]
    assert all(
        f"{it} = " in header for it in ("dissipation", "reynolds", "temperature", "pressure")
    )
    assert "101325 Pa" in header
    assert re.search(r"dissipation = [\d.]+ m2/s3", header)


def test_the_header_gives_varied_options_their_ranges_and_the_skill_in_columns():
    header = " ".join(export("ayala-wang-varied").partition("module")[0].replace("!", "").split())
    assert "dissipation from 0 to 0.1 m2/s3" in header
    assert re.search(r"pressure from 50000 to 1013\d\d Pa", header)
    assert re.search(r"in boxes: t10 [\d.]+% .* in columns: .* kid onset [\d.]+%", header)


def test_the_header_takes_no_options_from_another_kernel_of_the_same_name():
    renamed = dataclasses.replace(Calibration.load(STORED), kernel="ayala-wang")
    assert "unknown beyond those in its name" in export(renamed)
    assert "dissipation" not in export(renamed)


def test_any_option_and_any_network_can_be_written(language, tmp_path):
    closure = shipped("ayala-wang-varied")
    names = {"density": "*/ kg\n", "größe": ""}
    varied = zip(closure.formula.varied, names.items(), strict=True)
    first, second, *_ = (network := closure.formula.networks["accretion"]).matrices
    wide = np.resize(first, (71, first.shape[1])), np.resize(second, (71, 72))
    networks = {"accretion": attrs.evolve(network, matrices=(*wide, np.ones((6, 72))))}
    formula = attrs.evolve(
        closure.formula,
        networks=closure.formula.networks | networks,
        varied=tuple(attrs.evolve(it, name=name, unit=unit) for it, (name, unit) in varied),
    )
    source = export(dataclasses.replace(closure, formula=formula), language, name="N" * 40)
    assert re.search(r"kernel_density,\s+kernel_option_2", source)
    assert max(map(len, source.splitlines())) <= 132
    file = tmp_path / ("odd.c" if language == "c" else "odd.f90")
    file.write_text(source, "ascii")
    subprocess.run([*COMPILE[language], "-fsyntax-only", file], cwd=tmp_path, check=True)


def test_a_file_is_exported_as_its_own_scheme(tmp_path):
    shipped("long").save(tmp_path / "own.json")
    assert export(tmp_path / "own.json") == export("long", scheme="multimoment")


def test_two_closures_link_into_one_model(language, tmp_path):
    suffix, files = ".c" if language == "c" else ".f90", []
    for kernel, name in (("long", "still"), ("hall", "N" * 40)):
        files.append(tmp_path / (kernel + suffix))
        files[-1].write_text(export(kernel, language, name=name))
    command = [*COMPILE[language], "-shared", "-fPIC", *files, "-o", "both.so"]
    subprocess.run(command, cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"language": "rust"}, "fortran or c"),
        ({"precision": "half"}, "double or single"),
        ({"name": "two words"}, "Use a letter"),
        ({"name": "Multiply"}, "something else"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(sbrp.InputError, match=message):
        export("hall", **options)


def sbrp_export(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["export", *map(str, arguments)])
    return stop.value.code


def test_the_command_names_its_output_or_prints_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert not sbrp_export(STORED, "--language", "fortran")
    assert Path("closure-v1.f90").read_text() == export(STORED, "fortran")
    assert not sbrp_export("long", "--output", "rain.c", "--precision", "single")
    assert Path("rain.c").read_text() == export("long", "c", precision="single")
    assert not sbrp_export("hall", "--language", "C", "--output", "-")
    assert capsys.readouterr().out == export("hall", "c")


def test_the_command_spares_the_closure_and_refuses_a_misleading_name(tmp_path, capsys):
    closure = shutil.copy(STORED, tmp_path)
    assert sbrp_export(closure, "--output", closure) == 1
    assert "would replace" in capsys.readouterr().err
    assert sbrp_export(closure, "--language", "c", "--output", tmp_path / "rain.f90") == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == [STORED.read_text()]
