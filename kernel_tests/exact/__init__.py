"""Any Metropolis kernel, tested exactly. The suite hands it its random numbers.

A step is then a function y = F(x, v, u) of the state x, the normals v and the uniforms u. Let w be
the normals that lead back, J = ∂y/∂v and K = ∂x/∂w, and let α be the volume of the uniforms for
which a move is made. The path from x to y is in balance if

    ln π(x) - |v|²/2 - ln |det J| + ln α(x → y) = ln π(y) - |w|²/2 - ln |det K| + ln α(y → x).

The two tests begin at `balance.measure_balance` and `memory.measure_memory`. Beneath the first,
`acceptance.py` measures α, `proposal.py` finds J, K and w, and `meter.py` puts them together.
`confirmation.py` makes sure of an imbalance, `other_paths.py` asks whether the step has only the
path that was measured, and `summing.py` whether several paths cancel. The method is our own.
"""
