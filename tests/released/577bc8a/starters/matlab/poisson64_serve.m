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
        fprintf(2, '%s', evalc('reply = answer(line, info, operations);'));
        replies = opened('/dev/stdout', 'a');
        fprintf(replies, '\n{"id": %d, %s}\n', numbers(line, 'id'), reply);
        fclose(replies);  % The one way to flush that both have.
    end
end

function stream = opened(name, mode)
    [stream, reason] = fopen(name, mode);
    if stream < 0, error('poisson64:stream', '%s cannot be opened: %s', name, reason); end
end

function reply = answer(line, info, operations)
    op = regexp(line, '"op": *"(\w+)"', 'tokens', 'once');
    try
        if strcmp(op{1}, 'info')
            reply = ['"result": ' jsonencode(info)];
            return
        end
        theta = numbers(line, 'theta');
        operation = operations.(op{1});
        switch op{1}
            case 'sample'  % An ensemble has a column for each walker, and a page for each step.
                given = {reshape(theta, 64, []), numbers(line, 'n_steps'), numbers(line, 'seed')};
                if nargin(operation) == 5  % It takes two functions that draw its random numbers.
                    draw('normals', numbers(line, 'normals'));
                    draw('uniforms', numbers(line, 'uniforms'));
                    given = [given, {@(n) draw('normals', n, @randn), @(n) draw('uniforms', n, @rand)}];
                end
                values = operation(given{:});
            case 'hvp_log_posterior'
                values = operation(theta, numbers(line, 'v'));
            otherwise
                values = operation(theta);
        end
        reply = ['"result": ' listed(full(values), op{1})];
    catch problem
        reply = ['"error": ' jsonencode(problem.message)];
    end
end

function values = draw(kind, n, own)
% The suite hands a 'metropolis' sampler its random numbers. This gives the next n as a column, and
% goes on with its own where the suite gives none. With two arguments, it stores a list.
    persistent lists
    if nargin == 2
        lists.(kind) = n;
        return
    end
    count = min(n, numel(lists.(kind)));
    values = [lists.(kind)(1:count, 1); own(n - count, 1)];
    lists.(kind) = lists.(kind)(count + 1:end, 1);
end

function values = numbers(line, key)
% The numbers under a key, as a column. jsondecode may round their last digit.
    values = zeros(0, 1);
    for first = strfind(line, ['"' key '":']) + numel(key) + 3
        text = line(first:first + find(line(first:end) == '"' | line(first:end) == '}', 1) - 2);
        text(text == '[' | text == ']' | text == ',') = ' ';
        values = reshape(sscanf(text, '%f'), [], 1);
    end
end

function text = listed(values, op)
% A chain or a Jacobian keeps its two axes, so that either may come first. All else is values(:).
    if ~isreal(values), error('poisson64:complex', '%s returned complex numbers.', op); end
    if ismatrix(values) && any(strcmp(op, {'sample', 'jac_forward'}))
        text = sprintf(['[' repmat('%.17g,', 1, size(values, 1) - 1) '%.17g],'], values);
    else
        text = sprintf('%.17g,', values);
    end
    text = text(1:end - 1);
    if ~isscalar(values), text = ['[' text ']']; end
end
