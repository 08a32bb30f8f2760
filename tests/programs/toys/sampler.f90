include 'poisson64.f90'

program sampler
  use iso_fortran_env, only: dp => real64
  use ieee_arithmetic
  use poisson64
  implicit none
  call serve(sampler='unadjusted', step_size=0.5_dp, sample_from=sample_from, warm_up=warm_up)
contains
  subroutine warm_up(target, x)
    type(target_density), intent(in) :: target
    real(dp), intent(inout) :: x(:)
    x(1) = target%value(x)
    call set_setting('seed', [1.5_dp, ieee_value(x(1), ieee_negative_inf), 3.0_dp])
    call set_setting('inflation', [0.25_dp])
  end subroutine

  subroutine sample_from(t, x, states)
    type(target_density), intent(in) :: t
    real(dp), intent(inout) :: x(:)
    real(dp), intent(out) :: states(:, :)
    type(target_density) :: coarse
    real(dp), allocatable :: answer(:)
    call t%value_and_grad(x, states(1, 1), states(:, 2))
    states(2:, 1) = [t%ask('log_prior', x), t%ask('log_likelihood', x)]
    coarse = t%coarser()
    states(:, 3) = [coarse%value(x), t%prior_mean, t%prior_sd]
    answer = t%ask('jacobian', x)
    states(:, 4) = answer(4:)
    states(:, 5) = t%ask('hvp', x, states(:, 2))
    answer = t%ask('value_and_grad', [x, ieee_value(x(1), ieee_quiet_nan), 5.0_dp, 6.0_dp])
    states(:, 6) = answer([1, 2, 8])
    call get_setting('seed', states(:, 7))
    states(:2, 8) = [normal(), uniform()]
    call get_setting('inflation', states(3:, 8))
    answer = t%ask('residual', x)
    states(:, 9) = [answer(2), real([size(answer), size(states, 2)], dp)]
    if (x(1) < 0) call random_number(x)
  end subroutine
end program sampler
