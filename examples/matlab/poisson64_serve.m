function poisson64_serve(info, operations)
% Answers poisson64's requests with the functions of a port. You need not edit this file.
% It uses only what MATLAB and Octave share. It is tested under Octave, and not under MATLAB.
    info.protocol = 1;
    info.ops = fieldnames(operations);
    requests = opened('/dev/stdin', 'r');  % `matlab -batch` is reported to refuse input().
    while true
        line = fscanf(requests, ' %[^\n]', 1);  % fgetl would wait for the line after it.
        if isempty(line), return, end
        reply = '';
        % What the port prints goes to stderr, where it cannot be taken for a reply.
        fprintf(2, '%s', evalc('reply = answer(line, info, operations, requests);'));
        send(numbers(line, 'id'), reply);
    end
end

function stream = opened(name, mode)
    [stream, reason] = fopen(name, mode);
    if stream < 0, error('poisson64:stream', '%s cannot be opened: %s', name, reason); end
end

function send(id, body)
    replies = opened('/dev/stdout', 'a');
    fprintf(replies, '\n{"id": %d, %s}\n', id, body);
    fclose(replies);  % The one way to flush that both have.
end

function reply = answer(line, info, operations, requests)
    op = regexp(line, '"op": *"(\w+)"', 'tokens', 'once');
    try
        switch op{1}
            case 'info'
                result = jsonencode(info);
            case {'sample', 'sample_from', 'warm_up'}
                result = sampled(op{1}, operations.(op{1}), line, requests);
            case 'hvp_log_posterior'
                result = listed(operations.(op{1})(numbers(line, 'theta'), numbers(line, 'v')), false);
            otherwise
                result = listed(operations.(op{1})(numbers(line, 'theta')), strcmp(op{1}, 'jac_forward'));
        end
        reply = ['"result": ' result];
    catch problem
        reply = ['"error": ' jsonencode(problem.message)];
    end
end

function result = sampled(op, operation, line, requests)
% An ensemble has a column for each walker, and a page for each step.
    [line, settings] = cut_settings(line);
    seed = numbers(line, 'seed');
    n_steps = numbers(line, 'n_steps');
    rng(seed);
    if ~strcmp(op, 'sample') && exist('OCTAVE_VERSION', 'builtin')
        randn('state', [seed; 1]);  % Octave's rng makes rand and randn read the same bits.
    end
    has_lists = ~isempty(strfind(line, '"normals":'));
    normals = @(n) randn(n, 1);
    uniforms = @(n) rand(n, 1);
    if has_lists
        seeded = rng();
        draw('normals', numbers(line, 'normals'));
        draw('uniforms', numbers(line, 'uniforms'));
        normals = @(n) draw('normals', n, @randn);
        uniforms = @(n) draw('uniforms', n, @rand);
    end
    if strcmp(op, 'sample')
        given = {numbers(line, 'theta'), n_steps, seed};
        if nargin(operation) == 5, given = [given, {normals, uniforms}]; end
        result = listed(operation(given{:}), true);
    elseif strcmp(op, 'sample_from')
        x = numbers(line, 'x');
        states = operation(target_of(line, requests, 0), x, n_steps, normals, uniforms, settings);
        if size(states, 1) ~= size(x, 1)  % In few dimensions, the suite could not tell the axes apart.
            error('poisson64:layout', 'sample_from must return a column for each step, of target.dim numbers.');
        end
        result = listed(states, iscolumn(x));
    else
        [x, settings] = operation(target_of(line, requests, 0), numbers(line, 'x'), normals, uniforms);
        fields = cellfun(@(name) ['"' name '": ' points(settings.(name))], fieldnames(settings)', ...
                         'UniformOutput', false);
        result = ['[' points(x) ', {' strjoin(fields, ', ') '}]'];
    end
    if has_lists
        drawn = struct('normals', draw('normals'), 'uniforms', draw('uniforms'), 'others', ~isequal(seeded, rng()));
        result = [result ', "drawn": ' jsonencode(drawn)];
    end
end

function target = target_of(line, requests, level)
% The density that sample_from is to sample. Each function takes one point as a column, or a column
% for each of several points. Then the answer's last axis runs over them.
    link = struct('requests', requests, 'id', numbers(line, 'id'), 'level', level);
    target.dim = numbers(line, 'dim');
    target.prior_mean = numbers(line, 'prior_mean');
    target.prior_sd = numbers(line, 'prior_sd');
    target.value = @(x) ask(link, 'value', x);  % The log density.
    target.value_and_grad = @(x) ask(link, 'value_and_grad', x);  % Two outputs.
    target.log_prior = @(x) ask(link, 'log_prior', x);
    target.log_likelihood = @(x) ask(link, 'log_likelihood', x);
    target.forward = @(x) ask(link, 'forward', x);
    target.residual = @(x) ask(link, 'residual', x);
    target.jacobian = @(x) permute(reshape(ask(link, 'jacobian', x), size(x, 1), [], size(x, 2)), [2 1 3]);
    target.hvp = @(x, v) ask(link, 'hvp', x, v);
    target.coarser = @() target_of(line, requests, level + 1);
end

function [values, gradients] = ask(link, name, x, v)
    body = sprintf('"ask": "%s", "level": %d, "x": %s', name, link.level, points(x));
    if nargin == 4, body = [body ', "v": ' points(v)]; end
    send(link.id, body);
    line = fscanf(link.requests, ' %[^\n]', 1);
    text = line(strfind(line, '"result":') + 9:end);
    if isempty(text), error('poisson64:refused', 'poisson64 answered %s', line); end
    values = values_in(text);
    n = size(x, 2);
    if strcmp(name, 'value_and_grad')
        gradients = reshape(values(n + 1:end), [], n);
        values = values(1:n);
    end
    values = reshape(values, [], n);
end

function values = draw(kind, n, own)
% For its exact test, the suite hands a sampler its random numbers. This gives the next n as a column,
% and goes on with its own where the suite gives none. With two arguments it stores a list, and with
% one it says how many were taken.
    persistent lists used
    if nargin == 1
        values = used.(kind);
    elseif nargin == 2
        lists.(kind) = n;
        used.(kind) = 0;
    else
        count = min(n, numel(lists.(kind)) - used.(kind));
        values = [lists.(kind)(used.(kind) + (1:count), 1); own(n - count, 1)];
        used.(kind) = used.(kind) + count;
    end
end

function [line, settings] = cut_settings(line)
% They come last, and their names may be any.
    settings = struct();
    cut = min(strfind(line, '"settings":'));
    if isempty(cut), return, end
    text = regexprep(line(cut + 11:end), '"(-?inf|nan)"(?!:)', '$1');
    line = line(1:cut);
    for name = regexp(text, '"(\w+)":', 'tokens')
        settings.(name{1}{1}) = numbers(text, name{1}{1});
    end
end

function values = numbers(line, key)
% The numbers under a key, as a column, or as a column for each of several lists.
    values = zeros(0, 1);
    for first = min(strfind(line, ['"' key '":'])) + numel(key) + 3
        text = line(first:end);
        text = text(1:find(text == '"' | text == '}', 1) - 1);
        values = reshape(values_in(text), [], max(1, sum(text == '[') - 1));
    end
end

function values = values_in(text)
% jsondecode may round their last digit.
    text(text == '[' | text == ']' | text == ',' | text == '"') = ' ';
    values = sscanf(text, '%f');
end

function text = points(values)
% A column as a list, and several as a list of lists.
    if ~isreal(values), error('poisson64:complex', 'The port computed complex numbers.'); end
    if size(values, 2) == 1
        text = sprintf('%.17g,', full(values));
    else
        text = sprintf(['[' repmat('%.17g,', 1, size(values, 1) - 1) '%.17g],'], full(values));
    end
    text = ['[' text(1:end - 1) ']'];
end

function text = listed(values, keeps_axes)
% A chain or a Jacobian keeps its two axes, so that either may come first. All else is values(:).
    if ~(keeps_axes && ismatrix(values)), values = values(:); end
    text = points(values);
    if isscalar(values), text = text(2:end - 1); end
end
