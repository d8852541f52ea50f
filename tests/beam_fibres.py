"""A fibre model of the beam's section, which shares no formula with the product.

It steps the top strain, balances the fibres by bisection, carries the steel's plastic strain from step to
step, and reads the five points off the curve.
"""

import numpy as np

DEPTHS = (np.arange(600) + 0.5) / 600  # of the compressed zone


def concrete_stress(strain, fc, eps0, tan_theta):
    x = strain / eps0
    return fc * np.where(x < 1, 2 * x - x**2, np.maximum(1 - tan_theta * (x - 1), 0))


def curve(top, fc, eps0, tan_theta, fy, Es, steel_ratio):
    """At each top strain: M/bd², φd, the steel's strain and the block's mean stress."""
    stress = concrete_stress(top[:, None] * (1 - DEPTHS), fc, eps0, tan_theta)
    mean, first = stress.mean(axis=1), (stress * DEPTHS).mean(axis=1)

    def neutral_axis(plastic):
        low, high = np.zeros(len(top)), np.ones(len(top))
        for _ in range(45):
            axis = (low + high) / 2
            deep = mean * axis > steel_ratio * np.minimum(Es * (top * (1 - axis) / axis - plastic), fy)
            low, high = np.where(deep, low, axis), np.where(deep, axis, high)
        return axis

    axis = neutral_axis(0.0)
    axis = neutral_axis(np.maximum.accumulate(np.maximum(top * (1 - axis) / axis - fy / Es, 0)))
    return axis * (mean - first * axis), top / axis, top * (1 - axis) / axis, mean


def five_points(fc, eps0, tan_theta, fy, Es, steel_ratio):
    """(point, quantity), and whether the steel yields before the moment peaks."""
    top = np.geomspace(0.02 * eps0, max(eps0 * (1.1 + 1 / tan_theta), 0.0031), 3000)
    moment, curvature, steel, mean = curve(top, fc, eps0, tan_theta, fy, Es, steel_ratio)
    peak, last = top[moment.argmax()], steel.argmax() + 1
    first_yield = np.interp(fy / Es, steel[:last], top[:last], right=np.inf)
    strains = [min(first_yield, peak), peak, top[mean.argmax()], top[last - 1], 0.003]
    m, c = np.interp(strains, top, moment), np.interp(strains, top, curvature)
    corners = [
        ([0, c[0], b], [0, m[0], a]) if b > c[0] else ([0, b], [0, a]) for a, b in zip(m, c, strict=True)
    ]
    return np.column_stack([m, c, [np.trapezoid(y, x) for x, y in corners]]), first_yield < peak
