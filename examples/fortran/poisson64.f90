! Answers poisson64's requests with the functions of a port. You need not edit this file.
module poisson64
  use iso_c_binding, only: c_char, c_int, c_null_char, c_ptr
  use iso_fortran_env, only: dp => real64, input_unit, iostat_eor, output_unit
  implicit none
  private
  public :: serve, normal, uniform, target_density, set_setting, get_setting

  ! The density that sample_from is to sample.
  type :: target_density
    integer :: dim
    real(dp) :: prior_mean, prior_sd
    integer :: level = 0  ! How many times coarser than the target of the request.
  contains
    procedure :: value => log_density, value_and_grad, coarser, ask
  end type target_density

  ! For its exact test, the suite hands a sampler its random numbers. Draw them with normal() and
  ! uniform(), which go on with random_number where the suite gives none.
  real(dp), allocatable :: normals(:), uniforms(:)
  integer :: normals_used = 0, uniforms_used = 0

  type(c_ptr) :: replies
  integer :: request_id
  character(:), allocatable :: settings, tuned  ! As JSON: from the request, and from warm_up.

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
    ! x has target%dim values, or so many for each walker. Both may change it.
    subroutine sampler_routine(target, x, states)
      import :: dp, target_density
      type(target_density), intent(in) :: target
      real(dp), intent(inout) :: x(:)
      real(dp), intent(out) :: states(:, :)  ! A column for each step.
    end subroutine
    subroutine warm_up_routine(target, x)
      import :: dp, target_density
      type(target_density), intent(in) :: target
      real(dp), intent(inout) :: x(:)
    end subroutine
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
                   jac_forward, hvp_log_posterior, sample, sample_from, warm_up, step_size)
    character(*), intent(in), optional :: name, version, sampler, parameterization, z_order
    real(dp), intent(in), optional :: proposal_sigma, step_size
    integer, intent(in), optional :: walkers
    procedure(vector_function), optional :: forward, grad_log_posterior, jac_forward
    procedure(density_function), optional :: log_prior, log_likelihood, log_posterior
    procedure(product_function), optional :: hvp_log_posterior
    procedure(chain_function), optional :: sample
    procedure(sampler_routine), optional :: sample_from
    procedure(warm_up_routine), optional :: warm_up
    character(:), allocatable :: line, ops, answer
    real(dp), allocatable :: theta(:), x(:), states(:, :)
    integer, allocatable :: seeded(:)
    integer :: cut

    ! Replies keep the real stdout to themselves. All that the port prints goes to stderr.
    replies = fdopen(dup(1), 'w'//c_null_char)
    if (dup2(2, 1) < 0) error stop 'stdout cannot be redirected'

    do while (read_line(line))
      cut = index(line//'"settings":', '"settings":')  ! They come last, and their names may be any.
      settings = line(cut:)
      line = line(:cut - 1)
      request_id = whole('id')
      if (asks('info')) then
        ops = op('forward', present(forward))//op('sample', present(sample)) &
              //op('log_prior', present(log_prior))//op('log_likelihood', present(log_likelihood)) &
              //op('log_posterior', present(log_posterior))//op('jac_forward', present(jac_forward)) &
              //op('grad_log_posterior', present(grad_log_posterior)) &
              //op('hvp_log_posterior', present(hvp_log_posterior)) &
              //op('sample_from', present(sample_from))//op('warm_up', present(warm_up))
        answer = '{"protocol": 1, "ops": ['//ops(2:)//']'//text('name', name)//text('version', version) &
                 //text('sampler', sampler)//text('parameterization', parameterization) &
                 //text('z_order', z_order)
        if (present(proposal_sigma)) answer = answer//', "proposal_sigma": '//listed([proposal_sigma])
        if (present(step_size)) answer = answer//', "step_size": '//listed([step_size])
        if (present(walkers)) answer = answer//', "walkers": '//decimal(walkers)
        answer = answer//'}'
      else if (asks('seed')) then
        normals = numbers(line, 'normals'); normals_used = 0
        uniforms = numbers(line, 'uniforms'); uniforms_used = 0
        call seed_generator(whole('seed'))
        seeded = generator_state()
        x = numbers(line, 'x')
        tuned = ''
        if (asks('sample')) then
          answer = by_columns(sample(numbers(line, 'theta'), whole('n_steps'), whole('seed')))
        else if (asks('sample_from')) then
          allocate (states(size(x), whole('n_steps')), source=0.0_dp)
          call sample_from(given_target(), x, states)
          answer = by_columns(states)
          deallocate (states)
        else
          call warm_up(given_target(), x)
          answer = '[['//listed(x)//'], {'//tuned(2:)//'}]'
        end if
        if (size(normals) > 0) answer = answer//drawn(any(generator_state() /= seeded))
      else
        theta = numbers(line, 'theta')
        if (asks('forward')) answer = '['//listed(forward(theta))//']'
        if (asks('log_prior')) answer = listed([log_prior(theta)])
        if (asks('log_likelihood')) answer = listed([log_likelihood(theta)])
        if (asks('log_posterior')) answer = listed([log_posterior(theta)])
        if (asks('grad_log_posterior')) answer = '['//listed(grad_log_posterior(theta))//']'
        if (asks('jac_forward')) answer = '['//listed(jac_forward(theta))//']'
        if (asks('hvp_log_posterior')) answer = '['//listed(hvp_log_posterior(theta, numbers(line, 'v')))//']'
      end if
      flush (output_unit)
      call send('"result": '//answer)
    end do

  contains

    logical function asks(word)
      character(*), intent(in) :: word
      asks = index(line, '"'//word//'"') > 0
    end function

    integer function whole(key)
      character(*), intent(in) :: key
      whole = nint(sum(numbers(line, key)))
    end function

    type(target_density) function given_target()
      given_target = target_density(whole('dim'), sum(numbers(line, 'prior_mean')), sum(numbers(line, 'prior_sd')))
    end function

  end subroutine serve

  ! Evaluates any function of the target, such as 'residual' or 'jacobian', at one point or at several
  ! that lie one after another in x. Only 'hvp' needs v. The answer's numbers come row by row, and
  ! 'value_and_grad' has all values first.
  function ask(target, name, x, v) result(answer)
    class(target_density), intent(in) :: target
    character(*), intent(in) :: name
    real(dp), intent(in) :: x(:)
    real(dp), intent(in), optional :: v(:)
    real(dp), allocatable :: answer(:)
    character(:), allocatable :: line
    line = '"ask": "'//name//'", "x": '//points(x, target%dim)
    if (present(v)) line = line//', "v": '//points(v, target%dim)
    if (target%level /= 0) line = line//', "level": '//decimal(target%level)
    call send(line)
    ! After an error the sampler must not go on. The suite knows why, and starts the program again.
    if (.not. read_line(line)) stop
    if (index(line, '"error":') > 0) stop
    answer = numbers(line, 'result')
  end function

  real(dp) function log_density(target, x)
    class(target_density), intent(in) :: target
    real(dp), intent(in) :: x(:)
    log_density = sum(target%ask('value', x))
  end function

  subroutine value_and_grad(target, x, value, gradient)
    class(target_density), intent(in) :: target
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: value, gradient(:)
    real(dp) :: answer(0:size(x))
    answer = target%ask('value_and_grad', x)
    value = answer(0)
    gradient = answer(1:)
  end subroutine

  type(target_density) function coarser(target)
    class(target_density), intent(in) :: target
    coarser = target_density(target%dim, target%prior_mean, target%prior_sd, target%level + 1)
  end function

  ! In warm_up, keep numbers under a name.
  subroutine set_setting(name, values)
    character(*), intent(in) :: name
    real(dp), intent(in) :: values(:)
    tuned = tuned//', "'//name//'": ['//listed(values)//']'
  end subroutine

  ! In sample_from, read them back. If there is no such setting, `values` stays as it is.
  subroutine get_setting(name, values)
    character(*), intent(in) :: name
    real(dp), intent(inout) :: values(:)
    integer :: n
    associate (found => numbers(settings(len('"settings":') + 1:), name))
      n = min(size(found), size(values))
      values(:n) = found(:n)
    end associate
  end subroutine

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

  ! Seeds that are alike begin with numbers that are alike, so those are thrown away.
  subroutine seed_generator(seed)
    integer, intent(in) :: seed
    real(dp) :: discarded(100)
    integer :: n, k
    call random_seed(size=n)
    call random_seed(put=[(ieor(seed, k), k=1, n)])
    call random_number(discarded)
  end subroutine

  function generator_state() result(state)
    integer, allocatable :: state(:)
    integer :: n
    call random_seed(size=n)
    allocate (state(n))
    call random_seed(get=state)
  end function

  ! How many of the suite's numbers were taken, and whether random_number was called too.
  function drawn(has_others)
    logical, intent(in) :: has_others
    character(:), allocatable :: drawn
    drawn = ', "drawn": {"normals": '//decimal(min(normals_used, size(normals))) &
            //', "uniforms": '//decimal(min(uniforms_used, size(uniforms))) &
            //', "others": '//merge('true ', 'false', has_others)//'}'
  end function

  ! The numbers under a key. The suite's lines are so plain that they need no JSON library.
  function numbers(line, key) result(found)
    character(*), intent(in) :: line, key
    real(dp), allocatable :: found(:)
    character(:), allocatable :: part
    integer :: k, last
    allocate (found(0))
    if (index(line, '"'//key//'":') == 0) return
    part = line(index(line, '"'//key//'":') + len(key) + 3:)
    last = index(part, '":')  ! The end of the next key. Other text is "-inf" or "nan".
    if (last > 0) part = part(:index(part(:last - 1), '"', back=.true.) - 1)
    part = part(:verify(part, ' ,"[]}', back=.true.))
    if (len(part) == 0) return
    do k = 1, len(part)
      if (scan(part(k:k), '"[]') > 0) part(k:k) = ' '
    end do
    deallocate (found)
    allocate (found(1 + count([(part(k:k) == ',', k=1, len(part))])))
    read (part, *) found
  end function

  subroutine send(body)
    character(*), intent(in) :: body
    character, parameter :: ends = new_line('')
    if (fputs(ends//'{"id": '//decimal(request_id)//', '//body//'}'//ends//c_null_char, replies) < 0) stop
    if (fflush(replies) /= 0) stop
  end subroutine

  function decimal(n)
    integer, intent(in) :: n
    character(:), allocatable :: decimal
    character(12) :: digits
    write (digits, '(i0)') n
    decimal = trim(digits)
  end function

  function points(values, dim)
    real(dp), intent(in) :: values(:)
    integer, intent(in) :: dim
    character(:), allocatable :: points
    if (size(values) > dim .and. mod(size(values), dim) == 0) then
      points = by_columns(reshape(values, [dim, size(values)/dim]))
    else
      points = '['//listed(values)//']'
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
