! The KiD-A case on a fixed grid, with its own advection and the exported module for all else.
!
! It reads the KiD model's height, temperature and pressure from profile.txt, and pairs of droplets
! per m3 and step from its input. For each it prints the fallen rain, the time at which rain of
! 0.1 mm/h first reaches the ground, and what the budget of water misses, in kg m-2 and s.
program kid
  use warm_rain, only: wp => warm_rain_kind, warm_rain_column
  implicit none
  integer, parameter :: n = 120, cases = 9
  real(wp), parameter :: dz = 25, pi = acos(-1.0_wp), rising = 600, peak_updraught = 2
  real(wp) :: levels(3, 0:n), height(n), temperature(n), pressure(n)
  real(wp) :: settings(2, cases), results(3, cases)
  integer :: unit, i

  open(newunit=unit, file="profile.txt", status="old")
  read(unit, *) levels(:, 1:)
  read(*, *) settings
  levels(:, 0) = 2 * levels(:, 1) - levels(:, 2)
  height = (levels(1, 1:) + levels(1, :n - 1)) / 2
  temperature = (levels(2, 1:) + levels(2, :n - 1)) / 2
  pressure = (levels(3, 1:) + levels(3, :n - 1)) / 2

  !$omp parallel do schedule(dynamic)
  do i = 1, cases
    call run(settings(1, i), settings(2, i), results(:, i))
  end do
  print "(3es16.7)", results

contains

  subroutine run(droplets, dt, scores)
    real(wp), intent(in) :: droplets, dt
    real(wp), intent(out) :: scores(3)
    ! The eight moments, the depleted nuclei and the vapour.
    real(wp) :: fields(n, 10), inflow(10), air(n), condensed(n), ones(n)
    real(wp) :: landed, fallen, onset, budget, lift
    integer :: step, part, parts, j

    ones = 1
    air = temperature
    fields = 0
    fields(:, 10) = starting_vapour(height)
    inflow = 0
    inflow(10) = starting_vapour(0.0_wp)
    fallen = 0
    onset = 0
    budget = 0
    do step = 1, nint(3600 / dt)
      lift = lifted(real(step, wp) * dt) - lifted(real(step - 1, wp) * dt)
      parts = ceiling(lift / dz)
      do part = 1, parts
        do j = 1, 10
          call advect(fields(:, j), inflow(j), lift / dz / real(parts, wp))
        end do
      end do
      budget = budget + dz * sum(fields(:, [2, 4, 10]))
      call warm_rain_column(n, dt, 0.2_wp, 0.0_wp, droplets * ones, dz * ones, ones, pressure, &
        air, fields(:, 10), fields(:, 9), fields(:, :8), condensed, landed)
      budget = budget - dz * sum(fields(:, [2, 4, 10])) - landed
      fallen = fallen + landed
      if (landed / dt > 0.1_wp / 3600 .and. .not. onset > 0) onset = real(step, wp) * dt
    end do
    scores = [fallen, onset, budget]
  end subroutine run

  elemental real(wp) function starting_vapour(z)
    real(wp), intent(in) :: z

    if (z < 740) then
      starting_vapour = 15.0e-3_wp - 1.2e-3_wp * max(z, 25.0_wp) / 740
    else
      starting_vapour = 13.8e-3_wp - 11.4e-3_wp * (z - 740) / 2520
    end if
  end function starting_vapour

  ! How far the air has risen.
  pure real(wp) function lifted(time)
    real(wp), intent(in) :: time

    lifted = peak_updraught * rising / pi * (1 - cos(pi * min(time, rising) / rising))
  end function lifted

  ! Upward, by Leonard's QUICKEST with the ULTIMATE limiter, as in the KiD model.
  pure subroutine advect(field, entering, courant)
    real(wp), intent(inout) :: field(n)
    real(wp), intent(in) :: entering, courant
    real(wp) :: q(0:n + 1), face(0:n), ahead, behind, slope
    integer :: k

    q = [entering, field, field(n)]
    face(0) = entering
    do k = 1, n
      ahead = q(k + 1) - q(k)
      behind = q(k) - q(k - 1)
      slope = (1 - courant) * ((2 - courant) * abs(ahead) + (1 + courant) * abs(behind)) / 6
      slope = min(slope, abs(ahead), abs(behind) * (1 - courant) / courant)
      face(k) = q(k) + merge(sign(slope, ahead), 0.0_wp, (ahead > 0) .eqv. (behind > 0))
    end do
    field = field - courant * (face(1:) - face(:n - 1))
  end subroutine advect

end program kid
