% A port in MATLAB that reads 64 numbers and prints 169.
%
%     poisson64 check "pipe:octave-cli --quiet --norc port.m"

% Nodes are numbered with x fastest. Each column of `corners` is one element.
[ex, ey] = ndgrid(0:31);
corners = 1 + 33 * ey(:)' + ex(:)' + [0; 1; 33; 34];
cells = 1 + 8 * floor(ey(:)' / 4) + floor(ex(:)' / 4);
local = [4 -1 -1 -2; -1 4 -2 -1; -1 -2 4 -1; -2 -1 -1 4] / 6;
inner = reshape((2:32)' + 33 * (1:31), [], 1);
hats = max(0, 1 - abs((1:13)' * 32 / 14 - (1:31)));

while true
    try
        theta = sscanf(input('', 's'), '%f')';
    catch
        break  % The end of the input.
    end
    if numel(theta) ~= 64, break, end

    % YOUR SOLVER HERE: 64 coefficients with x fastest -> 169 measurements with y fastest.
    A = sparse(repmat(corners, 4, 1), kron(corners, ones(4, 1)), local(:) * theta(cells));
    u = reshape(A(inner, inner) \ (ones(961, 1) * 10 / 32^2), 31, 31);  % u(x, y)
    z = hats * u' * hats';  % z(y, x), so that y runs fastest.

    fprintf('%.17g\n', z);
    if exist('OCTAVE_VERSION', 'builtin'), fflush(stdout); end
end
