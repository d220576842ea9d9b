! Steps columns on several threads. Each has the rows that test_export_warm_rain.py lists.
program threads
  use sbrp_closure, only: wp => sbrp_closure_kind, sbrp_closure_column
  implicit none
  real(wp) :: x(LEVELS, 18, COLUMNS)
  integer :: unit, i

  open(newunit=unit, file="columns.bin", access="stream")
  read(unit) x
  !$omp parallel do num_threads(4)
  do i = 1, COLUMNS
    call sbrp_closure_column(LEVELS, 25.0_wp, 0.2_wp, 2500.0_wp, x(:, 1, i), x(:, 2, i), &
      x(:, 3, i), x(:, 4, i), x(:, 5, i), x(:, 6, i), x(:, 7, i), x(:, 8:15, i), x(:, 16, i), &
      x(1, 17, i), x(:, 18, i))
  end do
  write(unit, pos=1) x
end program threads
