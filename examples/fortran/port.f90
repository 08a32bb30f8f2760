! A port in Fortran. `poisson64 init fortran` writes it, with the measurements in z_hat.inc.
!
!     gfortran -O2 -o port port.f90 && poisson64 check cmd:./port
include 'poisson64.f90'

module model
  use iso_fortran_env, only: dp => real64
  use poisson64, only: normal, uniform
  implicit none
  real(dp), parameter :: sigma = 0.05_dp, width = 0.0725_dp, load(31, 31) = 10.0_dp/32**2
  include 'z_hat.inc'

contains

  ! Solves A(theta) u = source on the inner nodes. The result has the boundary's zeros too.
  function solve(theta, source) result(nodes)
    real(dp), intent(in) :: theta(64), source(31, 31)
    real(dp) :: nodes(0:32, 0:32), cells(0:7, 0:7), u(961 + 32), row(0:32), sw, se, nw, ne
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

    u = [source, spread(0.0_dp, 1, 32)]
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
    nodes = 0
    nodes(1:31, 1:31) = reshape(u(:961), [31, 31])
  end function solve

  ! The weight of each inner node in each measurement, along one axis.
  function hats()
    real(dp) :: hats(13, 31)
    integer :: i, j
    hats = reshape([((max(0.0_dp, 1 - abs(i*32/14.0_dp - j)), i=1, 13), j=1, 31)], [13, 31])
  end function hats

  function measure(u) result(z)
    real(dp), intent(in) :: u(0:32, 0:32)
    real(dp) :: z(169), h(13, 31)
    h = hats()
    z = [matmul(h, transpose(matmul(h, u(1:31, 1:31))))]  ! From z(y, x).
  end function measure

  ! YOUR SOLVER HERE: 64 coefficients with x fastest -> 169 measurements with y fastest.
  function forward(theta) result(z)
    real(dp), intent(in) :: theta(64)
    real(dp), allocatable :: z(:)
    z = measure(solve(theta, load))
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

  ! By the adjoint.
  function grad_log_posterior(theta) result(gradient)
    real(dp), intent(in) :: theta(64)
    real(dp), allocatable :: gradient(:)
    real(dp), parameter :: local(4, 4) = &
      reshape([4, -1, -1, -2, -1, 4, -2, -1, -1, -2, 4, -1, -2, -1, -1, 4]/6.0_dp, [4, 4])
    real(dp) :: u(0:32, 0:32), adjoint(0:32, 0:32), h(13, 31), residual(13, 13)
    integer :: i, j, k

    h = hats()
    u = solve(theta, load)
    residual = reshape(z_hat - measure(u), [13, 13])/sigma**2
    adjoint = solve(theta, matmul(transpose(matmul(residual, h)), h))
    gradient = -log(theta)/(4*theta)
    do j = 0, 31
      do i = 0, 31
        k = 8*(j/4) + i/4 + 1
        gradient(k) = gradient(k) - sum([adjoint(i:i + 1, j:j + 1)]*matmul(local, [u(i:i + 1, j:j + 1)]))
      end do
    end do
  end function grad_log_posterior

  ! YOUR SAMPLER HERE: each column is the state after a step, without the start.
  ! normal(), uniform() and random_number have been seeded with `seed`.
  function sample(start, n_steps, seed) result(states)
    real(dp), intent(in) :: start(:)
    integer, intent(in) :: n_steps, seed
    real(dp), allocatable :: states(:, :)
    real(dp) :: theta(64), trial(64), xi(64), density, trial_density, log_hastings
    integer :: step, k

    allocate (states(64, n_steps))
    theta = start
    density = log_posterior(theta)
    do step = 1, n_steps
      do k = 1, 64
        xi(k) = width*normal()
      end do
      trial = theta*exp(xi)
      trial_density = log_posterior(trial)
      log_hastings = sum(xi)
      if (log(uniform()) < trial_density - density + log_hastings) then
        theta = trial
        density = trial_density
      end if
      states(:, step) = theta
    end do
  end function sample

end module model

program port
  use model
  use poisson64
  implicit none

  ! Delete what your port lacks. For MALA, pCN, HMC and the like, say 'metropolis'.
  call serve(name='Fortran starter', sampler='paper_mh', proposal_sigma=width, &
             forward=forward, log_prior=log_prior, log_likelihood=log_likelihood, &
             log_posterior=log_posterior, grad_log_posterior=grad_log_posterior, sample=sample)
end program port
