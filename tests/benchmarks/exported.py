"""The exported closure's cost per cell: python tests/benchmarks/exported.py

It stands beside Seifert and Beheng (2001), written by hand with the same seven rates and checked
against `sb2001`. Each scheme is compiled apart from the loop that calls it, with -O2. The
whole schemes are also timed with the flags for this processor, and in single precision.
The last rows are its results in a host.
"""

import itertools
import re
import subprocess
import tempfile
from pathlib import Path

import attrs
import numpy as np
from timing import spread

import sbrp_core as sbrp
import sbrp_solvers.columns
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


# A whole scheme beside the same rates. Fortran times both languages.
HOST_COLUMN = """
program host
  use, intrinsic :: iso_c_binding
  use sb
  use sbrp_closure
  implicit none
  integer, parameter :: n = CELLS, levels = 100, wp = KIND
  real(8), save :: x(4, n), y(7, n), t(7)
  real(wp), save :: start(n, 8), moments(n, 8), clear(n, 8), ones(n)
  real(wp), save :: columns(levels, 8, n / levels)
  integer :: round, j
  open(10, file="in.bin", access="stream"); read(10) x
  ones = 1; clear = 0; start = 0; start(:, :4) = real(transpose(x), wp)
  call begin(start)
  do round = 1, ROUNDS
    moments = start
    columns = reshape(start, shape(columns), order=[1, 3, 2])
    call cpu_time(t(1))
    call sb_rates(x(1, :), x(2, :), x(3, :), x(4, :), 1d0, &
      y(1, :), y(2, :), y(3, :), y(4, :), y(5, :), y(6, :), y(7, :))
    call cpu_time(t(2))
    call collide(moments)
    call cpu_time(t(3))
    call collide(clear)
    call cpu_time(t(4))
    do j = 1, n / levels
      call column(columns(:, :, j), 0.0107_wp)
    end do
    call cpu_time(t(5))
    columns = 0
    call cpu_time(t(6))
    do j = 1, n / levels
      call column(columns(:, :, j), 0.005_wp)
    end do
    call cpu_time(t(7))
    print *, t(2:5) - t(1:4), t(7) - t(6)
  end do
  if (.not. sum(moments(:, 4)) > sum(start(:, 4))) error stop "no rain formed"
contains
  subroutine begin(m)
    real(wp) :: m(n, 8)
    call sbrp_closure_start(COUNT(n), 0.2_wp, ones, m)
  end subroutine
  subroutine collide(m)
    real(wp) :: m(n, 8)
    call sbrp_closure_collide(COUNT(n), 10.0_wp, ones, m)
  end subroutine
  subroutine column(m, humidity)
    real(wp) :: m(levels, 8), humidity, landed
    real(wp), dimension(levels) :: one, temperature, vapour, depleted, condensed
    one = 1; temperature = 288; vapour = humidity; depleted = 0
    call sbrp_closure_column(COUNT(levels), 10.0_wp, 0.2_wp, 2500.0_wp, 1e8_wp * one, 150 * one, &
      one, 1e5_wp * one, temperature, vapour, depleted, m, condensed, landed)
  end subroutine
end program
"""
C_AS_MODULE = """
module sbrp_closure
  use, intrinsic :: iso_c_binding
  interface
    subroutine sbrp_closure_start(n, dispersion, density, moments) bind(c)
      import
      integer(c_size_t), value :: n
      real(KIND), value :: dispersion
      real(KIND) :: density(*), moments(*)
    end subroutine
    subroutine sbrp_closure_collide(n, dt, density, moments) bind(c)
      import
      integer(c_size_t), value :: n
      real(KIND), value :: dt
      real(KIND) :: density(*), moments(*)
    end subroutine
    subroutine sbrp_closure_column(n, dt, dispersion, heating, a, b, c, d, e, f, g, h, i, landed) &
        bind(c)
      import
      integer(c_size_t), value :: n
      real(KIND), value :: dt, dispersion, heating
      real(KIND) :: a(*), b(*), c(*), d(*), e(*), f(*), g(*), h(*), i(*), landed
    end subroutine
  end interface
end module
"""
SCHEMES = "learned", "multimoment"
SETTINGS = [("double", "-O2"), ("double", "-O2 -march=native"), ("single", "-O2")]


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
    np.testing.assert_allclose(compiled, attrs.astuple(rates)[:7], rtol=1e-8)
    return np.loadtxt(printed.splitlines()).T / count * 1e9


def column_nanoseconds(scheme, language, precision, flags, count=CELLS, rounds=15):
    """For one cell, in each round: Seifert and Beheng's rates, a step of collisions in cloudy and
    in clear air, and a step of a whole column in each."""
    in_c = language == "c"
    host = (C_AS_MODULE * in_c + HOST_COLUMN).replace("CELLS", str(count))
    host = host.replace("ROUNDS", str(rounds)).replace(
        "KIND", "8" if precision == "double" else "4"
    )
    host = re.sub(r"COUNT\((\w+)\)", r"int(\1, c_size_t)" if in_c else r"\1", host)
    compiler, suffix = BUILDS[language][:2]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = export("hall", language, precision=precision, scheme=scheme)
        (folder / f"closure{suffix}").write_text(source)
        (folder / "sb.f90").write_text(SB_FORTRAN)
        (folder / "host.f90").write_text(host)
        cloudy_cells(count).T.tofile(folder / "in.bin")
        for command in (
            [compiler, *flags.split(), "-fno-math-errno", "-c", f"closure{suffix}"],
            ["gfortran", *flags.split(), "sb.f90", "host.f90", "closure.o", "-o", "host"],
        ):
            subprocess.run(command, cwd=folder, check=True)
        printed = subprocess.check_output([folder / "host"], cwd=folder, text=True)
    return np.loadtxt(printed.splitlines()).T / count * 1e9


def kid_rows(steps=(2, 5, 10, 30)):
    """The fallen rain and its onset in the tests' Fortran host, beside those of the bins."""
    host = Path(__file__).parents[1] / "solvers" / "closure" / "hosts" / "kid.f90"
    profile = Path(sbrp_solvers.columns.__file__).with_name("kid-profile.csv")
    cases = list(itertools.product((50e6, 150e6, 300e6), steps))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "scheme.f90").write_text(export("hall", scheme="learned", name="warm_rain"))
        (folder / "host.f90").write_text(
            host.read_text().replace("cases = 9", f"cases = {len(cases)}")
        )
        np.savetxt(folder / "profile.txt", np.loadtxt(profile, delimiter=","))
        subprocess.run(["gfortran", "-O2", "scheme.f90", "host.f90"], cwd=folder, check=True)
        text = " ".join(map(str, np.ravel(cases)))
        printed = subprocess.check_output([folder / "a.out"], cwd=folder, input=text, text=True)
    found = np.loadtxt(printed.splitlines()).reshape(3, len(steps), 3)
    for (droplets, _), (rain, onset, _) in zip(
        cases[:: len(steps)], found.swapaxes(1, 2), strict=True
    ):
        bins = sbrp.simulate(sbrp.make_column("kid", droplets=droplets), "hall", "lfm")
        case, at = f"kid, {droplets / 1e6:g} per cm3", f"bins, then steps of {steps} s"
        yield (
            case,
            f"rain in mm: {at}",
            " ".join(f"{it:.3g}" for it in (bins.total_rain, *rain)),
            "10 %",
            "",
        )
        yield (
            case,
            f"onset in s: {at}",
            " ".join(f"{it:.0f}" for it in (bins.onset(), *onset)),
            "",
            "",
        )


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
    for scheme, language, (precision, flags) in itertools.product(SCHEMES, BUILDS, SETTINGS):
        rival, step, clear, column, dry = column_nanoseconds(scheme, language, precision, flags)
        build = f"{scheme}, {language}, {precision}, {flags}"
        rows += [
            (build, "rates of sb2001, ns a cell", spread(rival), "", ""),
            (build, "step of collisions, ns a cell", spread(step), "", ""),
            (build, "that step in clear air, ns a cell", spread(clear), "", ""),
            (build, "step of a cloudy column, ns a level", spread(column), "", ""),
            (build, "that over sb2001's rates", spread(column / rival), "25", "8"),
            (build, "step of a clear column, ns a level", spread(dry), "", ""),
        ]
    return [*rows, *kid_rows()]


if __name__ == "__main__":
    print_table(HEADER, measure(), left=2)
