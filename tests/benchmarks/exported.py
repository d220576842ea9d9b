"""The exported closure's cost per cell: python tests/benchmarks/exported.py

It stands beside Seifert and Beheng (2001), written by hand with the same seven rates and checked
against `sb2001`. Each scheme is compiled apart from the loop that calls it, with -O2.
"""

import subprocess
import tempfile
from pathlib import Path

import attrs
import numpy as np
from timing import spread

import sbrp_core as sbrp
from sbrp_core.cli import print_table
from sbrp_solvers.closure.export import export

HEADER = ("language", "measure", "value", "must reach", "aim for")
CELLS = 20_000

SB_C = """
#include <math.h>
typedef struct { double nc, qc, nr, qr; } state;
typedef struct { double of[7]; } rates;
rates sb_rates(state s, double nu)
{
    const double kc = 9.44e9, kr = 5.78, star = 2.6e-10;
    const double qc = s.qc > 0 ? s.qc : 0, qr = s.qr > 0 ? s.qr : 0, q = qc + qr;
    rates r = {{0}};
    r.of[6] = kr * s.nr * qr;
    if (!(qc > 0 && s.nc > 0)) return r;
    const double mean = qc / s.nc, x = mean < star ? mean : star, tau = qr / q;
    const double p = pow(tau, 0.68), phi = 600 * p * (1 - p) * (1 - p) * (1 - p);
    const double width = (nu + 2) / (nu + 1), f = tau / (tau + 5e-4), loss = kc * width * qc * qc;
    r.of[0] = kc / (20 * star) * width * (nu + 4) / (nu + 1) * x * x * (qc * qc + phi * q * q);
    r.of[1] = kr * qc * qr * (f * f) * (f * f);
    r.of[2] = r.of[0] / star;
    r.of[3] = 2 * r.of[2] < loss ? 2 * r.of[2] : loss;
    r.of[4] = r.of[1] / mean;
    r.of[5] = loss - r.of[3];
    return r;
}
"""
HOST_C = """
#include <stdio.h>
#include <time.h>
typedef struct { double nc, qc, nr, qr; } state;
typedef struct { double of[7]; } rates;
rates sb_rates(state, double), sbrp_closure_rates(state, double);
state sbrp_closure_step(state, double, double);
static state cells[CELLS], later[CELLS];
static rates out[CELLS];
static double since(clock_t start) { return (double)(clock() - start) / CLOCKS_PER_SEC; }
int main(void)
{
    if (!fread(cells, sizeof cells, 1, fopen("in.bin", "rb"))) return 1;
    for (int round = 0; round < ROUNDS; round++) {
        clock_t start = clock();
        for (int i = 0; i < CELLS; i++) later[i] = sbrp_closure_step(cells[i], 1, 10);
        const double step = since(start);
        start = clock();
        for (int i = 0; i < CELLS; i++) out[i] = sbrp_closure_rates(cells[i], 1);
        const double closure = since(start);
        start = clock();
        for (int i = 0; i < CELLS; i++) out[i] = sb_rates(cells[i], 1);
        const double sb = since(start);
        printf("%g %g %g\\n", sb, closure, step);
    }
    return !fwrite(out, sizeof out, 1, fopen("out.bin", "wb"));
}
"""
SB_FORTRAN = """
module sb
  implicit none
contains
  elemental subroutine sb_rates(nc, cloud, nr, rain, nu, au, ac, born, lost, taken, sc, sr)
    real(8), intent(in) :: nc, cloud, nr, rain, nu
    real(8), intent(out) :: au, ac, born, lost, taken, sc, sr
    real(8), parameter :: kc = 9.44d9, kr = 5.78d0, star = 2.6d-10
    real(8) :: qc, qr, mean, tau, p, width, loss
    qc = max(cloud, 0d0); qr = max(rain, 0d0)
    au = 0; ac = 0; born = 0; lost = 0; taken = 0; sc = 0
    sr = kr * nr * qr
    if (.not. (qc > 0 .and. nc > 0)) return
    mean = qc / nc; tau = qr / (qc + qr); p = tau**0.68d0
    width = (nu + 2) / (nu + 1); loss = kc * width * qc**2
    au = kc / (20 * star) * width * (nu + 4) / (nu + 1) * min(mean, star)**2 &
      * (qc**2 + 600 * p * (1 - p)**3 * (qc + qr)**2)
    ac = kr * qc * qr * (tau / (tau + 5d-4))**4
    born = au / star; lost = min(2 * born, loss); taken = ac / mean; sc = loss - lost
  end subroutine
end module
"""
HOST_FORTRAN = """
program host
  use sb
  use sbrp_closure
  implicit none
  real(8), save :: x(4, CELLS), z(4, CELLS), y(7, CELLS), t(4)
  integer :: round
  open(10, file="in.bin", access="stream"); read(10) x
  do round = 1, ROUNDS
    z = x
    call cpu_time(t(1))
    call sbrp_closure_step(z(1, :), z(2, :), z(3, :), z(4, :), 1d0, 10d0)
    call cpu_time(t(2))
    call sbrp_closure_rates(x(1, :), x(2, :), x(3, :), x(4, :), 1d0, &
      y(1, :), y(2, :), y(3, :), y(4, :), y(5, :), y(6, :), y(7, :))
    call cpu_time(t(3))
    call sb_rates(x(1, :), x(2, :), x(3, :), x(4, :), 1d0, &
      y(1, :), y(2, :), y(3, :), y(4, :), y(5, :), y(6, :), y(7, :))
    call cpu_time(t(4))
    print *, t(4) - t(3), t(3) - t(2), t(2) - t(1)
  end do
  open(11, file="out.bin", access="stream"); write(11) y
end program
"""
BUILDS = {
    "c": ("gcc", ".c", SB_C, HOST_C),
    "fortran": ("gfortran", ".f90", SB_FORTRAN, HOST_FORTRAN),
}


def cloudy_cells(count=CELLS):
    """All hold both cloud and rain, so neither scheme can take a short cut."""
    random = np.random.default_rng(0)
    cloud, rain = 10 ** random.uniform([-4, -7], [-2.7, -3], (count, 2)).T
    droplet, drop = sbrp.drop_mass(random.uniform([6e-6, 50e-6], [20e-6, 1e-3], (count, 2)).T)
    return np.array([cloud / droplet, cloud, rain / drop, rain])


def nanoseconds(language, count=CELLS, rounds=30):
    """For one cell, in each round: Seifert and Beheng's rates, the closure's, and its step."""
    compiler, suffix, rival, host = BUILDS[language]
    sources = {
        f"sb{suffix}": rival,
        f"closure{suffix}": export("hall", language),
        f"host{suffix}": host.replace("CELLS", str(count)).replace("ROUNDS", str(rounds)),
    }
    cells = cloudy_cells(count)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, source in sources.items():
            (folder / file).write_text(source)
        cells.T.tofile(folder / "in.bin")
        subprocess.run([compiler, "-O2", *sources, "-lm", "-o", "host"], cwd=folder, check=True)
        printed = subprocess.check_output([folder / "host"], cwd=folder, text=True)
        compiled = np.fromfile(folder / "out.bin").reshape(count, 7).T
    rates = sbrp.make_scheme("sb2001").rates(sbrp.BulkState(*cells), sbrp.make_kernel("long"))
    np.testing.assert_allclose(compiled, attrs.astuple(rates), rtol=1e-8)
    return np.loadtxt(printed.splitlines()).T / count * 1e9


def measure(peer_seconds=None):
    """Rows under HEADER. The peer plays no part."""
    rows = []
    for language in BUILDS:
        rival, rates, step = nanoseconds(language)
        rows += [
            (language, "rates of sb2001, ns a cell", spread(rival), "", ""),
            (language, "rates of the closure, ns a cell", spread(rates), "", ""),
            (language, "step of the closure, ns a cell", spread(step), "", ""),
            (language, "the closure's rates over sb2001's", spread(rates / rival), "5", ""),
        ]
    return rows


if __name__ == "__main__":
    print_table(HEADER, measure(), left=2)
