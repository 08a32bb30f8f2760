! A port in Fortran. `poisson64 init fortran` writes it, with the measurements in z_hat.inc.
!
!     gfortran -O2 -o port port.f90 && poisson64 check cmd:./port
include 'poisson64.f90'

module model
  use iso_fortran_env, only: dp => real64, int64
  implicit none
  real(dp), parameter :: sigma = 0.05_dp, width = 0.0725_dp
  include 'z_hat.inc'

contains

  ! YOUR SOLVER HERE: 64 coefficients with x fastest -> 169 measurements with y fastest.
  function forward(theta) result(z)
    real(dp), intent(in) :: theta(64)
    real(dp), allocatable :: z(:)
    real(dp) :: cells(0:7, 0:7), hats(13, 31), u(961 + 32), row(0:32), sw, se, nw, ne
    real(dp), save :: band(0:32, 961 + 32)  ! band(d, p) couples the inner nodes p and p + d.
    integer :: i, j, p, d

    cells = reshape(theta, [8, 8])
    band = 0
    do j = 1, 31
      do i = 1, 31
        p = 31*(j - 1) + i
        sw = cells((i - 1)/4, (j - 1)/4); se = cells(i/4, (j - 1)/4)
        nw = cells((i - 1)/4, j/4); ne = cells(i/4, j/4)
        band(0, p) = 2*(sw + se + nw + ne)/3
        if (i < 31) band(1, p) = -(se + ne)/6
        if (j < 31 .and. i > 1) band(30, p) = -nw/3
        if (j < 31) band(31, p) = -(nw + ne)/6
        if (j < 31 .and. i < 31) band(32, p) = -ne/3
      end do
    end do

    u = 10.0_dp/32**2
    do p = 1, 961  ! Gaussian elimination within the band.
      row = band(:, p)
      do d = 1, 32
        band(:32 - d, p + d) = band(:32 - d, p + d) - row(d)/row(0)*row(d:)
      end do
      u(p + 1:p + 32) = u(p + 1:p + 32) - row(1:)/row(0)*u(p)
    end do
    do p = 961, 1, -1
      u(p) = (u(p) - dot_product(band(1:, p), u(p + 1:p + 32)))/band(0, p)
    end do

    hats = reshape([((max(0.0_dp, 1 - abs(i*32/14.0_dp - j)), i=1, 13), j=1, 31)], [13, 31])
    z = [matmul(hats, transpose(matmul(hats, reshape(u(:961), [31, 31]))))]  ! From z(y, x).
  end function forward

  real(dp) function log_prior(theta)
    real(dp), intent(in) :: theta(64)
    log_prior = -sum(log(theta)**2)/8
  end function log_prior

  real(dp) function log_likelihood(theta)
    real(dp), intent(in) :: theta(64)
    log_likelihood = -sum((forward(theta) - z_hat)**2)/(2*sigma**2)
  end function log_likelihood

  real(dp) function log_posterior(theta)
    real(dp), intent(in) :: theta(64)
    log_posterior = log_prior(theta) + log_likelihood(theta)
  end function log_posterior

  ! YOUR SAMPLER HERE: each column is the state after a step, without the start.
  function sample(start, n_steps, seed) result(states)
    real(dp), intent(in) :: start(:)
    integer, intent(in) :: n_steps, seed
    real(dp), allocatable :: states(:, :)
    real(dp) :: theta(64), trial(64), xi(64), u(129), density, trial_density, log_hastings
    integer :: step

    call seed_generator(seed)
    allocate (states(64, n_steps))
    theta = start
    density = log_posterior(theta)
    do step = 1, n_steps
      call random_number(u)
      xi = width*sqrt(-2*log(1 - u(:64)))*cos(2*acos(-1.0_dp)*u(65:128))
      trial = theta*exp(xi)
      trial_density = log_posterior(trial)
      log_hastings = sum(xi)
      if (log(1 - u(129)) < trial_density - density + log_hastings) then
        theta = trial
        density = trial_density
      end if
      states(:, step) = theta
    end do
  end function sample

  ! Seeds that are alike begin with numbers that are alike, so those are thrown away.
  subroutine seed_generator(seed)
    integer, intent(in) :: seed
    real(dp) :: discarded(100)
    integer :: n, k

    call random_seed(size=n)
    call random_seed(put=[(ieor(seed, k), k=1, n)])
    call random_number(discarded)
  end subroutine seed_generator

end module model

program port
  use model
  use poisson64
  implicit none

  ! Delete what your port lacks. Any other sampler than the paper's is 'markov' or 'adaptive'.
  call serve(name='Fortran starter', sampler='paper_mh', proposal_sigma=width, &
             forward=forward, log_prior=log_prior, log_likelihood=log_likelihood, &
             log_posterior=log_posterior, sample=sample)
end program port
