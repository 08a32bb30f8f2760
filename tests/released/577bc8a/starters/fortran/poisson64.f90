! Answers poisson64's requests with the functions of a port. You need not edit this file.
module poisson64
  use iso_c_binding, only: c_char, c_int, c_null_char, c_ptr
  use iso_fortran_env, only: dp => real64, input_unit, iostat_eor, output_unit
  implicit none
  private
  public :: serve, normal, uniform

  ! The suite hands a 'metropolis' sampler its random numbers. Draw them with normal() and
  ! uniform(), which go on with random_number where the suite gives none.
  real(dp), allocatable :: normals(:), uniforms(:)
  integer :: normals_used = 0, uniforms_used = 0

  abstract interface
    function vector_function(theta) result(values)
      import :: dp
      real(dp), intent(in) :: theta(64)
      real(dp), allocatable :: values(:)
    end function
    function product_function(theta, v) result(values)
      import :: dp
      real(dp), intent(in) :: theta(64), v(64)
      real(dp), allocatable :: values(:)
    end function
    real(dp) function density_function(theta)
      import :: dp
      real(dp), intent(in) :: theta(64)
    end function
    function chain_function(start, n_steps, seed) result(states)
      import :: dp
      real(dp), intent(in) :: start(:)  ! 64 values, or 64 for each walker of an ensemble.
      integer, intent(in) :: n_steps, seed
      real(dp), allocatable :: states(:, :)
    end function
  end interface

  interface  ! Fortran itself cannot redirect its output.
    integer(c_int) function dup(old) bind(c)
      import :: c_int
      integer(c_int), value :: old
    end function
    integer(c_int) function dup2(old, new) bind(c)
      import :: c_int
      integer(c_int), value :: old, new
    end function
    type(c_ptr) function fdopen(descriptor, mode) bind(c)
      import :: c_char, c_int, c_ptr
      integer(c_int), value :: descriptor
      character(kind=c_char), intent(in) :: mode(*)
    end function
    integer(c_int) function fputs(text, stream) bind(c)
      import :: c_char, c_int, c_ptr
      character(kind=c_char), intent(in) :: text(*)
      type(c_ptr), value :: stream
    end function
    integer(c_int) function fflush(stream) bind(c)
      import :: c_int, c_ptr
      type(c_ptr), value :: stream
    end function
  end interface

contains

  ! Whatever is left out is not declared, or not offered. jac_forward gives 169 rows of 64 in turn.
  subroutine serve(name, version, sampler, parameterization, z_order, proposal_sigma, walkers, &
                   forward, log_prior, log_likelihood, log_posterior, grad_log_posterior, &
                   jac_forward, hvp_log_posterior, sample)
    character(*), intent(in), optional :: name, version, sampler, parameterization, z_order
    real(dp), intent(in), optional :: proposal_sigma
    integer, intent(in), optional :: walkers
    procedure(vector_function), optional :: forward, grad_log_posterior, jac_forward
    procedure(density_function), optional :: log_prior, log_likelihood, log_posterior
    procedure(product_function), optional :: hvp_log_posterior
    procedure(chain_function), optional :: sample
    character(:), allocatable :: line, ops, answer
    character(12) :: digits
    real(dp), allocatable :: theta(:)
    type(c_ptr) :: replies

    ! Replies keep the real stdout to themselves. All that the port prints goes to stderr.
    replies = fdopen(dup(1), 'w'//c_null_char)
    if (dup2(2, 1) < 0) error stop 'stdout cannot be redirected'

    do while (read_line(line))
      if (asks('info')) then
        ops = op('forward', present(forward))//op('sample', present(sample)) &
              //op('log_prior', present(log_prior))//op('log_likelihood', present(log_likelihood)) &
              //op('log_posterior', present(log_posterior))//op('jac_forward', present(jac_forward)) &
              //op('grad_log_posterior', present(grad_log_posterior)) &
              //op('hvp_log_posterior', present(hvp_log_posterior))
        answer = '{"protocol": 1, "ops": ['//ops(2:)//']'//text('name', name)//text('version', version) &
                 //text('sampler', sampler)//text('parameterization', parameterization) &
                 //text('z_order', z_order)
        if (present(proposal_sigma)) answer = answer//', "proposal_sigma": '//listed([proposal_sigma])
        if (present(walkers)) answer = answer//', "walkers": '//listed([real(walkers, dp)])
        answer = answer//'}'
      else
        theta = numbers('theta')
        if (asks('forward')) answer = '['//listed(forward(theta))//']'
        if (asks('log_prior')) answer = listed([log_prior(theta)])
        if (asks('log_likelihood')) answer = listed([log_likelihood(theta)])
        if (asks('log_posterior')) answer = listed([log_posterior(theta)])
        if (asks('grad_log_posterior')) answer = '['//listed(grad_log_posterior(theta))//']'
        if (asks('jac_forward')) answer = '['//listed(jac_forward(theta))//']'
        if (asks('hvp_log_posterior')) answer = '['//listed(hvp_log_posterior(theta, numbers('v')))//']'
        if (asks('sample')) then
          normals = numbers('normals'); normals_used = 0
          uniforms = numbers('uniforms'); uniforms_used = 0
          answer = by_columns(sample(theta, whole('n_steps'), whole('seed')))
        end if
      end if
      flush (output_unit)
      write (digits, '(i0)') whole('id')
      answer = new_line('')//'{"id": '//trim(digits)//', "result": '//answer//'}'//new_line('')
      if (fputs(answer//c_null_char, replies) < 0) exit
      if (fflush(replies) /= 0) exit
    end do

  contains

    logical function asks(word)
      character(*), intent(in) :: word
      asks = index(line, '"'//word//'"') > 0
    end function

    ! The numbers under a key. Requests are flat, so they need no JSON library.
    function numbers(key) result(found)
      character(*), intent(in) :: key
      real(dp), allocatable :: found(:)
      character(:), allocatable :: part
      integer :: k, commas
      part = line(index(line, '"'//key//'":') + len(key) + 3:)
      part = part(:scan(part(:scan(part, '"}')), '0123456789', back=.true.))
      if (.not. asks(key) .or. len(part) == 0) then
        allocate (found(0))
        return
      end if
      commas = 0
      do k = 1, len(part)
        if (part(k:k) == ',') commas = commas + 1
        if (scan(part(k:k), '[]') > 0) part(k:k) = ' '
      end do
      allocate (found(commas + 1))
      read (part, *) found
    end function

    integer function whole(key)
      character(*), intent(in) :: key
      whole = nint(sum(numbers(key)))
    end function

  end subroutine serve

  real(dp) function uniform()
    uniforms_used = uniforms_used + 1
    if (uniforms_used <= size(uniforms)) then
      uniform = uniforms(uniforms_used)
    else
      call random_number(uniform)
      uniform = 1 - uniform  ! Never 0.
    end if
  end function

  real(dp) function normal()
    real(dp) :: u(2)
    normals_used = normals_used + 1
    if (normals_used <= size(normals)) then
      normal = normals(normals_used)
    else
      call random_number(u)
      normal = sqrt(-2*log(1 - u(1)))*cos(2*acos(-1.0_dp)*u(2))
    end if
  end function

  logical function read_line(line)
    character(:), allocatable, intent(out) :: line
    character(32768) :: piece
    integer :: length, status
    line = ''
    do
      read (input_unit, '(a)', advance='no', size=length, iostat=status) piece
      line = line//piece(:length)
      if (status /= 0) exit
    end do
    read_line = status == iostat_eor
  end function

  function listed(values)
    real(dp), intent(in) :: values(:)
    character(:), allocatable :: listed
    allocate (character(25*size(values)) :: listed)
    write (listed, '(*(es24.16e3, :, ","))') values
  end function

  function by_columns(values)
    real(dp), intent(in) :: values(:, :)
    character(:), allocatable :: by_columns
    integer :: k, room
    room = 25*size(values, 1) + 3
    allocate (character(room*size(values, 2)) :: by_columns)
    do k = 1, size(values, 2)
      by_columns((k - 1)*room + 1:k*room) = merge('[[', ',[', k == 1)//listed(values(:, k))//']'
    end do
    by_columns = by_columns//']'
  end function

  function op(word, is_offered)
    character(*), intent(in) :: word
    logical, intent(in) :: is_offered
    character(:), allocatable :: op
    op = repeat(',"'//word//'"', merge(1, 0, is_offered))
  end function

  function text(key, words)
    character(*), intent(in) :: key
    character(*), intent(in), optional :: words
    character(:), allocatable :: text
    integer :: k
    text = ''
    if (.not. present(words)) return
    do k = 1, len_trim(words)
      if (scan(words(k:k), '"'//achar(92)) > 0) text = text//achar(92)
      text = text//words(k:k)
    end do
    text = ', "'//key//'": "'//text//'"'
  end function

end module poisson64
