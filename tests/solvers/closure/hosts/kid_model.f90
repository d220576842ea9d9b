! Stand-ins for the modules of the KiD model that the exported interface uses, with the same names,
! shapes and kinds, and a program that takes one step. The test puts the interface between them.
module parameters
  implicit none
  integer, parameter :: nz = 6, nx = 1
  real :: dt = 2
end module parameters

module physconst
  implicit none
  real(8), parameter :: p0 = 1.0d5, r_on_cp = 0.2856d0, rlvap_on_cp = 2488.6d0
end module physconst

module switches
  implicit none
  logical :: l_fix_theta = .false., l_sediment = .true.
end module switches

module namelists
  implicit none
  real :: set_Nc = 50
end module namelists

module diagnostics
  implicit none
  integer :: i_dgtime = 1
  real(8) :: saved
contains
  subroutine save_dg(value, name, itime, units, dim)
    real(8), intent(in) :: value
    character(*), intent(in) :: name, units, dim
    integer, intent(in) :: itime

    if (name == "surface_ppt_for_rain" .and. dim == "time" .and. itime > 0 .and. units /= "") then
      saved = value
    end if
  end subroutine save_dg
end module diagnostics

module column_variables
  use parameters
  implicit none
  type :: species
    real(8), pointer :: moments(:, :)
  end type species
  real(8) :: rho(nz), dz(nz)
  real(8), dimension(nz, 0:nx + 1) :: exner, theta, qv, dtheta_adv, dtheta_div, dtheta_mphys, &
    dqv_adv, dqv_div, dqv_mphys
  type(species), dimension(nz, 0:nx + 1, 5) :: hydrometeors, dhydrometeors_adv, &
    dhydrometeors_div, dhydrometeors_mphys
end module column_variables

program one_step
  use column_variables
  use diagnostics, only: saved
  use switches, only: l_sediment
  use mphys_warm_rain
  implicit none
  integer :: k, s
  real(8) :: stored ! the factor on the higher moments

  do s = 1, 3
    do k = 1, nz
      allocate(hydrometeors(k, 1, s)%moments(1, 3), source=0d0)
      allocate(dhydrometeors_adv(k, 1, s)%moments(1, 3), source=0d0)
      allocate(dhydrometeors_div(k, 1, s)%moments(1, 3), source=0d0)
      allocate(dhydrometeors_mphys(k, 1, s)%moments(1, 3), source=0d0)
    end do
  end do
  read *, l_sediment, stored
  rho = 1; dz = 25; exner = 1; theta = 288; qv = 0.0115d0
  dtheta_adv = 0; dtheta_div = 0; dqv_adv = 1d-5; dqv_div = 0
  dhydrometeors_adv(1, 1, 2)%moments(1, :) = [1d-4, 1d3, 0.2d0 * stored]
  qv(3, 1) = 0.005d0; hydrometeors(3, 1, 3)%moments(1, 3) = 1d7 ! clear air with depleted nuclei
  call mphys_warm_rain_interface()
  ! What the water of the column gains in a second, what reaches the ground, and at its top the new
  ! droplets, the nuclei lost and the warming for each kg of water. Last, the share of the clear
  ! air's depleted nuclei that return in a second.
  print "(6es24.15)", 25 * (sum(dqv_mphys(:, 1)) &
    + sum([((dhydrometeors_mphys(k, 1, s)%moments(1, 1), k = 1, nz), s = 1, 2)])), saved, &
    2 * dhydrometeors_mphys(nz, 1, 1)%moments(1, 2), &
    2 * dhydrometeors_mphys(nz, 1, 3)%moments(1, 3), -dtheta_mphys(nz, 1) / dqv_mphys(nz, 1), &
    -dhydrometeors_mphys(3, 1, 3)%moments(1, 3) / 1d7
end program one_step
