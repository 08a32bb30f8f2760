include 'poisson64.f90'

program toy
  use iso_fortran_env, only: dp => real64
  use poisson64
  implicit none
  call serve(name='a "toy" \', sampler='ensemble', walkers=3, log_prior=broken, &
             jac_forward=jacobian, hvp_log_posterior=added, sample=sample)
contains
  real(dp) function broken(theta)
    real(dp), intent(in) :: theta(64)
    broken = sqrt(-theta(1))
  end function
  function jacobian(theta) result(values)
    real(dp), intent(in) :: theta(64)
    real(dp), allocatable :: values(:)
    integer :: m
    values = [(m*theta, m=1, 169)]
  end function
  function added(theta, v) result(values)
    real(dp), intent(in) :: theta(64), v(64)
    real(dp), allocatable :: values(:)
    values = theta + v
  end function
  function sample(start, n_steps, seed) result(states)
    real(dp), intent(in) :: start(:)
    integer, intent(in) :: n_steps, seed
    real(dp), allocatable :: states(:, :)
    integer :: n
    states = reshape([(start*(real(seed, dp) + n), n=1, n_steps)], [size(start), n_steps])
  end function
end program
