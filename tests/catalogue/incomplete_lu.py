"""The authors' kind of solver: conjugate gradients with ILU(0), from the last solution.

Nodes are numbered with x fastest on the 33 × 33 grid, and those on the boundary stay zero. The
matrix is symmetric, so ILU(0) is L D Lᵀ, where L has its four bands below the diagonal.
"""

import numba
import numpy as np

_FIRST, _LAST, _SIZE = 34, 33 * 32 - 1, 33 * 33
_HATS = np.maximum(0, 1 - abs(np.arange(1, 14)[:, None] * 32 / 14 - np.arange(33)))
compiled = numba.njit(cache=True, fastmath={"contract", "reassoc"}, error_model="numpy")


@compiled
def _assemble(theta):
    """The diagonal, the entries to the west, south-east, south and south-west, and the load."""
    a, load = np.zeros((5, _SIZE)), np.zeros(_SIZE)
    a[0] = 1
    for j in range(1, 32):
        for i in range(1, 32):
            n, south, north = 33 * j + i, 8 * ((j - 1) // 4), 8 * (j // 4)
            sw, se = theta[south + (i - 1) // 4], theta[south + i // 4]
            nw, ne = theta[north + (i - 1) // 4], theta[north + i // 4]
            a[0, n], load[n] = 2 * (sw + se + nw + ne) / 3, 10 / 32**2
            a[1, n] = -(sw + nw) / 6 * (i > 1)
            a[2, n] = -se / 3 * (i < 31 and j > 1)
            a[3, n] = -(sw + se) / 6 * (j > 1)
            a[4, n] = -sw / 3 * (i > 1 and j > 1)
    return a, load


@compiled
def _factor(a):
    f = a.copy()
    d, w, se, s, sw = f[0], f[1], f[2], f[3], f[4]
    for n in range(_FIRST, _LAST):
        sw[n] = a[4, n] / d[n - 34]
        s[n] = (a[3, n] - sw[n] * d[n - 34] * w[n - 33]) / d[n - 33]
        se[n] = (a[2, n] - s[n] * d[n - 33] * w[n - 32]) / d[n - 32]
        w[n] = (a[1, n] - sw[n] * d[n - 34] * s[n - 1] - s[n] * d[n - 33] * se[n - 1]) / d[n - 1]
        for band, back in enumerate((1, 32, 33, 34), 1):
            f[band, n] *= a[band, n] != 0
            d[n] -= f[band, n] ** 2 * d[n - back]
    return f


@compiled
def _times(a, x, out):
    d, w, se, s, sw = a[0], a[1], a[2], a[3], a[4]
    for k in range(_LAST - _FIRST):
        n = k + _FIRST
        below = w[n] * x[n - 1] + se[n] * x[n - 32] + s[n] * x[n - 33] + sw[n] * x[n - 34]
        above = w[n + 1] * x[n + 1] + se[n + 32] * x[n + 32] + s[n + 33] * x[n + 33]
        out[n] = d[n] * x[n] + below + above + sw[n + 34] * x[n + 34]


@compiled
def _precondition(f, r, x):
    d, w, se, s, sw = f[0], f[1], f[2], f[3], f[4]
    for k in range(_LAST - _FIRST):
        n = k + _FIRST
        x[n] = r[n] - se[n] * x[n - 32] - s[n] * x[n - 33] - sw[n] * x[n - 34] - w[n] * x[n - 1]
    x /= d
    for k in range(_LAST - _FIRST):
        n = _LAST - 1 - k
        above = se[n + 32] * x[n + 32] + s[n + 33] * x[n + 33] + sw[n + 34] * x[n + 34]
        x[n] = x[n] - above - w[n + 1] * x[n + 1]


@compiled
def _iterate(theta, u, rtol):
    a, load = _assemble(theta)
    f, earlier, enough = _factor(a), 1.0, rtol**2 * (load @ load)
    p, q, s = np.zeros(_SIZE), np.zeros(_SIZE), np.zeros(_SIZE)
    _times(a, u, q)
    r = load - q
    for _ in range(5000):
        if r @ r <= enough:
            return
        _precondition(f, r, s)
        now = r @ s
        p, earlier = s + now / earlier * p, now
        _times(a, p, q)
        length = now / (p @ q)
        for n in range(_SIZE):
            u[n] += length * p[n]
            r[n] -= length * q[n]
    raise ArithmeticError("no convergence")


def warm_ilu_cg(rtol):
    """A forward model."""
    u = np.zeros(_SIZE)

    def forward(theta):
        _iterate(np.array(theta), u, rtol)
        return (_HATS @ u.reshape(33, 33).T @ _HATS.T).ravel()

    return forward
