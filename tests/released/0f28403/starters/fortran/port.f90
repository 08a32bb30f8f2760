! A port in Fortran that reads 64 numbers and prints 169.
!
!     gfortran -O2 -o port port.f90 && poisson64 check pipe:./port
program port
  use iso_fortran_env, only: dp => real64, output_unit
  implicit none
  real(dp) :: theta(0:7, 0:7)  ! theta(x, y), so that x runs fastest.
  integer :: status

  do
    read (*, *, iostat=status) theta
    if (status /= 0) exit
    write (*, '(4D26.17)') forward(theta)
    flush (output_unit)  ! Without this the answer stays in the buffer.
  end do

contains

  ! YOUR SOLVER HERE: the result is z(y, x), so that y runs fastest.
  function forward(theta) result(z)
    real(dp), intent(in) :: theta(0:7, 0:7)
    real(dp) :: z(13, 13), hats(13, 31), u(961 + 32), sw, se, nw, ne
    real(dp), save :: band(0:32, 961 + 32)  ! band(d, p) couples the inner nodes p and p + d.
    integer :: i, j, p, d

    band = 0
    do j = 1, 31
      do i = 1, 31
        p = 31*(j - 1) + i
        sw = theta((i - 1)/4, (j - 1)/4); se = theta(i/4, (j - 1)/4)
        nw = theta((i - 1)/4, j/4); ne = theta(i/4, j/4)
        band(0, p) = 2*(sw + se + nw + ne)/3
        if (i < 31) band(1, p) = -(se + ne)/6
        if (j < 31 .and. i > 1) band(30, p) = -nw/3
        if (j < 31) band(31, p) = -(nw + ne)/6
        if (j < 31 .and. i < 31) band(32, p) = -ne/3
      end do
    end do

    u = 10.0_dp/32**2
    do p = 1, 961  ! Gaussian elimination within the band.
      do d = 1, 32
        band(:32 - d, p + d) = band(:32 - d, p + d) - band(d, p)/band(0, p)*band(d:, p)
      end do
      u(p + 1:p + 32) = u(p + 1:p + 32) - band(1:, p)/band(0, p)*u(p)
    end do
    do p = 961, 1, -1
      u(p) = (u(p) - dot_product(band(1:, p), u(p + 1:p + 32)))/band(0, p)
    end do

    hats = reshape([((max(0.0_dp, 1 - abs(i*32/14.0_dp - j)), i=1, 13), j=1, 31)], [13, 31])
    z = matmul(hats, transpose(matmul(hats, reshape(u(:961), [31, 31]))))
  end function forward

end program port
