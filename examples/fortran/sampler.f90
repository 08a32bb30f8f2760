! A sampler in Fortran, which needs no solver. `poisson64 init fortran --sampler` writes it.
!
!     gfortran -O2 -o sampler sampler.f90 && poisson64 check cmd:./sampler
include 'poisson64.f90'

module mala
  use iso_fortran_env, only: dp => real64
  use poisson64
  implicit none

contains

  ! YOUR SAMPLER HERE: fill each column with the state after a step, without the start.
  ! This is MALA. poisson64.f90 has the target's other functions, and those for warm_up's settings.
  subroutine sample_from(target, x, states)
    type(target_density), intent(in) :: target
    real(dp), intent(inout) :: x(:)
    real(dp), intent(out) :: states(:, :)
    real(dp), parameter :: h = 0.02_dp
    real(dp), dimension(target%dim) :: y, noise, back, slope, new_slope
    real(dp) :: here, there, log_hastings
    integer :: step, k

    call target%value_and_grad(x, here, slope)
    do step = 1, size(states, 2)
      do k = 1, target%dim
        noise(k) = normal()
      end do
      y = x + h*(noise + h/2*slope)
      call target%value_and_grad(y, there, new_slope)
      back = noise + h/2*(slope + new_slope)  ! Minus the noise from y to x.
      log_hastings = sum(noise**2 - back**2)/2
      if (log(uniform()) < there - here + log_hastings) then
        x = y
        here = there
        slope = new_slope
      end if
      states(:, step) = x
    end do
  end subroutine sample_from

end module mala

program sampler
  use mala
  ! For NUTS or a slice sampler, say 'markov'.
  call serve(name='MALA in Fortran', sampler='metropolis', sample_from=sample_from)
end program sampler
