"""Any Metropolis sampler, tested exactly. The suite hands the port its random numbers.

A step is then a function y = F(x, v, u) of the state x, the normals v and the uniforms u. Let w be
the normals that lead back, J = ∂y/∂v and K = ∂x/∂w, and let α be the volume of the uniforms for
which a move is made. The path from x to y is in balance if

    ln π(x) - |v|²/2 - ln |det J| + ln α(x → y) = ln π(y) - |w|²/2 - ln |det K| + ln α(y → x).

`acceptance.py` measures α, `proposal.py` finds J, K and w, and `moves.py` puts them together.
`confirmation.py` asks what an imbalance shows, and `memory.py` holds later steps against first
ones. The method is our own.
"""
