# Answers poisson64's requests with the functions of a port. You need not edit this file.
module Poisson64

using Random

export value_and_grad, coarser

const REPLIES = Ref{IO}()

# ---- JSON, as far as the suite's lines need it ----

"Read the value that begins at or after `at`. A list of lists of numbers has a column for each."
function read_json(line::String, at::Int)
    at = findnext(!in(" ,:"), line, at)
    if line[at] == '"'
        last = findnext('"', line, at + 1)
        while line[prevind(line, last)] == '\\'
            last = findnext('"', line, last + 1)
        end
        text = line[at+1:prevind(line, last)]
        return text in ("-inf", "inf", "nan") && line[last+1] != ':' ? parse(Float64, text) : text, last + 1
    elseif line[at] in "[{"
        is_object, items = line[at] == '{', Any[]
        at += 1
        while !(line[at] in "]}")
            item, at = read_json(line, at)
            push!(items, item)
        end
        return is_object ? Dict{String,Any}(zip(items[1:2:end], items[2:2:end])) : gathered(items), at + 1
    end
    after = findnext(in(",]}"), line, at)
    word = SubString(line, at, after - 1)
    word in ("true", "false") && return word == "true", after
    return any(in(".e"), word) ? parse(Float64, word) : parse(Int, word), after
end

function gathered(items::Vector{Any})
    all(item -> item isa Real, items) && return Vector{Float64}(items)
    all(item -> item isa Array{Float64} && size(item) == size(items[1]), items) || return items
    return reshape(reduce(vcat, Vector{Float64}[vec(item) for item in items]), size(items[1])..., :)
end

function write_list(write_item, io::IO, items, brackets::String)
    print(io, brackets[1])
    for (n, item) in enumerate(items)
        n > 1 && print(io, ',')
        write_item(item)
    end
    print(io, brackets[2])
end

write_json(io::IO, value::Integer) = print(io, value)
write_json(io::IO, value::Real) = isfinite(value) ? print(io, Float64(value)) : write_json(io, lowercase("$(Float64(value))"))
write_json(io::IO, text::Union{AbstractString,Symbol}) =
    print(io, '"', replace(string(text), r"[\"\\]" => s"\\\0", r"[[:cntrl:]]" => " "), '"')
write_json(io::IO, items::Union{AbstractVector,Tuple}) = write_list(item -> write_json(io, item), io, items, "[]")
write_json(io::IO, array::AbstractArray) = write_json(io, collect(eachslice(array; dims=ndims(array))))
write_json(io::IO, fields::Union{NamedTuple,AbstractDict}) =
    write_list(((key, value),) -> (write_json(io, key); print(io, ':'); write_json(io, value)), io, pairs(fields), "{}")

function send(message)
    line = IOBuffer()
    write_json(line, message)
    write(REPLIES[], push!(take!(line), UInt8('\n')))
    flush(REPLIES[])
end

# ---- The target ----

"""
The density that `sample_from` is to sample: `target(x)` is its logarithm. Each function takes one
point, or a matrix with a column for each. For several points, an answer's last axis runs over them.
"""
struct Target
    dim::Int
    prior_mean::Float64
    prior_sd::Float64
    level::Int  # How many times coarser than the target of the request.
    id::Int
end

function ask(target::Target, name::String, x; more...)
    send((; target.id, ask=name, target.level, x, more...))
    eof(stdin) && exit()
    answer = first(read_json(readline(), 1))
    haskey(answer, "error") && error("poisson64 answered: ", answer["error"])
    return answer["result"]
end

# These tell the compiler what an answer is, so that a sampler's loop is fast.
scalars(answer, ::AbstractVector) = Float64(answer)::Float64
scalars(answer, ::AbstractMatrix) = answer::Vector{Float64}
vectors(answer, x) = answer::Array{Float64,ndims(x)}

(target::Target)(x) = scalars(ask(target, "value", x), x)
function value_and_grad(target::Target, x)
    value, gradient = ask(target, "value_and_grad", x)
    return scalars(value, x), vectors(gradient, x)
end
coarser(t::Target) = Target(t.dim, t.prior_mean, t.prior_sd, t.level + 1, t.id)
# A port may use these names for itself, so call them as Poisson64.log_prior(target, x).
log_prior(target::Target, x) = scalars(ask(target, "log_prior", x), x)
log_likelihood(target::Target, x) = scalars(ask(target, "log_likelihood", x), x)
forward(target::Target, x) = vectors(ask(target, "forward", x), x)
residual(target::Target, x) = vectors(ask(target, "residual", x), x)
jacobian(target::Target, x) = permutedims(ask(target, "jacobian", x), (2, 1, 3)[1:ndims(x)+1])
hvp(target::Target, x, v) = vectors(ask(target, "hvp", x; v), x)

# ---- Random numbers ----

"""
For its exact test, the suite hands a sampler its random numbers. `randn(rng)` and `rand(rng)` draw
from them, also for arrays. All else comes from Julia's default generator, which has been seeded.
"""
mutable struct Given <: AbstractRNG
    normals::Vector{Float64}
    uniforms::Vector{Float64}
    normals_used::Int
    uniforms_used::Int
end

Random.randn(rng::Given) = rng.normals_used < length(rng.normals) ? rng.normals[rng.normals_used+=1] : randn()
Random.randn(rng::Given, ::Type{Float64}) = randn(rng)
Random.rand(rng::Given, ::Random.SamplerTrivial{Random.CloseOpen01{Float64}}) =
    rng.uniforms_used < length(rng.uniforms) ? rng.uniforms[rng.uniforms_used+=1] : rand()
for T in (Bool, Base.BitInteger_types...)
    @eval Random.rand(::Given, ::Random.SamplerType{$T}) = rand($T)
end
Random.rng_native_52(::Given) = UInt64

# ---- Requests ----

function sampled(op::String, f, request)
    Random.seed!(request["seed"])
    seeded = copy(Random.default_rng())
    rng = Given(get(request, "normals", Float64[]), get(request, "uniforms", Float64[]), 0, 0)
    if op == "sample"
        result = f(request["theta"], request["n_steps"], rng)
    else
        given = request["target"]
        target = Target(given["dim"], given["prior_mean"], given["prior_sd"], 0, request["id"])
        if op == "warm_up"
            result = f(target, request["x"], rng)
        else
            settings = [Symbol(name) => value for (name, value) in get(request, "settings", ())]
            result = f(target, request["x"], request["n_steps"], rng; settings...)
            # In few dimensions, the suite could not always tell the axes apart.
            if result isa AbstractMatrix && size(result, 1) != target.dim
                error("sample_from must return a column for each step, of target.dim numbers")
            end
        end
    end
    isempty(rng.normals) && return (; result)
    others = copy(Random.default_rng()) != seeded
    return (; result, drawn=(normals=rng.normals_used, uniforms=rng.uniforms_used, others))
end

function answer(request, info, operations)
    op = request["op"]
    op == "info" && return (result=(; protocol=1, ops=keys(operations), info...),)
    f = operations[Symbol(op)]
    op in ("sample", "sample_from", "warm_up") && return sampled(op, f, request)
    op == "hvp_log_posterior" && return (result=f(request["theta"], request["v"]),)
    op == "jac_forward" && return (result=permutedims(f(request["theta"])),)
    return (result=f(request["theta"]),)
end

"`info` and `operations` are named tuples. An exception fails one check."
function serve(info, operations)
    # Replies keep the real stdout to themselves. All that the port prints goes to stderr.
    flush(stdout)
    REPLIES[] = fdio(ccall(:dup, Cint, (Cint,), 1))
    redirect_stdout(stderr)
    println(REPLIES[])  # Ends the line of anything that was printed before.
    for line in eachline(stdin)
        request = first(read_json(line, 1))
        try
            send((; id=request["id"], answer(request, info, operations)...))
        catch problem
            send((id=request["id"], error=sprint(showerror, problem)))
        end
    end
end

end
