"""Girders year by year in plain NumPy: every pit, every cascade, every bending and every load is drawn.

It shares no code with the product, and reads a `Girder`'s numbers, with each uncertain one at its median.
"""

import numpy as np
from scipy import stats

LEVELS = ("sound", "i", "ii", "iii", "iv")
LEADING = np.isin(np.arange(1, 13), (1, 2, 5, 6, 9, 12))


def concentration(t, rho, length):
    short, long = 1.3536 - 0.0506 * rho + 0.02447 * t - 0.3771 * length, 1.1023 - 0.0088 * rho - 0.0028 * t
    return (1 + (t / rho * (2.8 * 7 / (7 - t) - 2)) ** 0.65) * np.where(length <= 0.5, short, long)


def lognormal(cov, rng, shape):
    return rng.lognormal(-np.log1p(cov**2) / 2, np.sqrt(np.log1p(cov**2)), shape)


class Girders:
    """Arrays are by (girder, cable, wire)."""

    def __init__(self, p, count, rng):
        self.p, self.rng, shape = p, rng, (count, len(p.cable_depths), 12)
        levels = [LEVELS.index(level) for level in p.cable_levels]
        grade = np.where(
            LEADING, *(np.array([0, *x])[levels, None] for x in (p.leading_grades, p.other_grades))
        )
        self.corroded, middle = grade > 0, stats.norm.ppf(0.5 ** (1 / 40))
        self.loss, worst, self.pit = np.zeros(shape), np.zeros(shape), np.zeros((3, *shape))
        medians = np.stack(np.broadcast_arrays(np.array([0.1, *p.pit_step])[grade], 1.0, 1.0))[:, None]
        for _ in range(40):
            self.loss = np.maximum(self.loss, np.exp(0.25 * (rng.normal(size=shape) - middle)))
            alpha = concentration(*(pit := medians * np.exp(0.45 * rng.normal(size=(3, *shape)))))
            self.pit, worst = np.where(alpha > worst, pit, self.pit), np.maximum(alpha, worst)
        self.loss *= np.array([0, *p.worst_section_loss])[grade] / 100
        self.mass = np.array([0, *p.mass_loss])[grade] * lognormal(0.15, rng, shape)
        self.strength, self.elongation = rng.normal(1, 0.071, shape), lognormal(0.347, rng, shape)
        scale = p.weibull_scale.median
        self.on_mean = scale * rng.weibull(p.weibull_shape.median, shape)
        self.on_peak = 1.5 * scale * rng.weibull(p.peak_weibull_shape.median, shape)

    def stress(self, whole):
        return 930 * 12 / np.maximum(whole.sum(axis=-1, keepdims=True), 1)

    def curve(self, growth):
        mass = self.mass * growth
        strength = 1550 * np.where(self.corroded, np.maximum((1 - 0.0163 * mass) * self.strength, 0.01), 1)
        left = np.where(mass < 2.58, 1 - 0.258 * mass, 0.345 - 0.0039 * mass) * self.elongation
        return strength, np.maximum(0.04 * np.where(self.corroded, left, 1), strength / 2e5)

    def cascade(self, growth):
        """The wires that stay whole, and the round in which each of the others breaks."""
        alpha = concentration(np.minimum(self.pit[0] * growth, 6.3), *self.pit[1:])
        limit = np.minimum(self.on_mean * (1 - self.loss * growth), self.on_peak / alpha)
        limit = np.where(self.corroded, np.minimum(limit, self.curve(growth)[0]), np.inf)
        whole = np.ones(limit.shape, bool)
        for _ in range(12):
            whole &= limit > self.stress(whole)
        return whole, limit.argsort(axis=-1).argsort(axis=-1)

    def moment(self, whole, growth, depths):
        """kN·m. The axis is found by halving, and the concrete is summed in layers."""
        (strength, elongation), area = self.curve(growth), np.pi * 49 / 4
        proof, depths = 0.87 * strength, np.array(depths)[:, None]
        hardening, layers = (strength - proof) / (elongation - proof / 2e5), (np.arange(8) + 0.5) / 8
        prestrain = self.stress(whole) / 2e5

        def bent(asked):
            low, high = np.zeros((len(whole), 1)), np.full((len(whole), 1), 1000.0)
            for _ in range(11):
                curvature = np.minimum(asked, 0.0035 / (axis := (low + high) / 2))
                strain = prestrain + curvature[..., None] * (depths - axis[..., None])
                stress = np.minimum(2e5 * strain, proof + hardening * (strain - proof / 2e5))
                pull = area * (stress * (whole & (strain <= elongation))).sum(axis=2)
                flange = np.minimum(axis, 160)
                y = np.hstack([flange * layers, flange + (axis - flange) * layers])
                ratio = np.minimum(curvature * (axis - y) / 0.002, 1)
                push = (
                    34
                    * ratio
                    * (2 - ratio)
                    * np.hstack([900 * flange, 220 * (axis - flange)]).repeat(8, 1)
                    / 8
                )
                short = pull.sum(axis=1, keepdims=True) > push.sum(axis=1, keepdims=True)
                low, high = np.where(short, axis, low), np.where(short, high, axis)
            lever = depths.T - ((push * y).sum(axis=1) / push.sum(axis=1))[:, None]
            return (pull * lever).sum(axis=1) / 1e6

        grid = np.geomspace(0.002, 0.06, 24)[4:] / depths.max()
        coarse = np.array([bent(asked) for asked in grid])
        # The peak comes just before a wire snaps, and the grid alone misses it by half a percent.
        best, peak, step = coarse.max(axis=0), grid[coarse.argmax(axis=0), None], grid[1] / grid[0]
        for power in (1 / 2, 1 / 4, 1 / 8, 1 / 16):
            further = bent(peak * step**power)
            best, peak = (
                np.maximum(best, further),
                np.where((further > best)[:, None], peak * step**power, peak),
            )
        return best


def years(p, count, seed=0, arrested_at=None, chance=0.8):
    """For today and each year to come: the wires broken by (girder, cable), and what bends the girders."""
    rng = np.random.default_rng(seed)
    girders, rate = Girders(p, count, rng), p.pit_growth.at_score(rng.normal(size=(count, 1, 1)))
    whole, order = girders.cascade(1.0)
    due, progress = (~whole).sum(axis=-1), p.fracture_progress
    today = rng.binomial(due, rng.beta(progress, 1 - progress, due.shape)) if progress < 1 else due
    delay, works = rng.exponential(p.fracture_delay, (count, 1)), rng.random((count, 1)) < chance
    for year in range(len(p.years) + 1):
        time = np.where(works & (arrested_at is not None), min(year, (arrested_at or 0) - p.age + 1), year)
        whole, _ = girders.cascade(growth := 1 + rate * time[..., None])
        waiting = (time == 0) | ((time < delay) & ((~whole).sum(axis=-1) == due))
        whole = np.where(waiting[..., None], order >= today[..., None], whole)
        yield (~whole).sum(axis=-1), lambda depths, state=(whole, growth): girders.moment(*state, depths)


def failed(p, states, bond=lambda age: 0.7, added=lambda age: 0, load=lambda age: 1, weight=1, proof=0):
    """The share of the girders standing today that has failed by each later age, and its error.

    ``states`` holds each year's moments by (girder, section). Each girder meets 20 histories of load.
    """
    rng, shape = np.random.default_rng(1), (len(states[0]), 20)
    ratio, standing, alive = (
        rng.normal(1.07, 0.07276, shape),
        np.ones(shape) * np.reshape(weight, (-1, 1)),
        [],
    )
    along = np.array([x.section_position for x in p.places])
    share = along * (1 - along) / (along[0] * (1 - along[0]))
    for age, moments in enumerate(states, p.age):
        strength = bond(age) * ratio * (moments / share).min(axis=1)[:, None] + added(age) - p.dead_moment
        standing = standing * (strength > load(age) * p.annual_live_moment.uncut.rvs(shape, rng))
        if age == p.age:
            standing = standing * (0.7 * ratio * moments[:, :1] > p.dead_moment + proof)
        alive.append(standing.mean(axis=1))
    pf = 1 - np.sum(alive[1:], axis=1) / alive[0].sum()
    return pf, np.linalg.norm(alive[0] * (1 - pf[:, None]) - alive[1:], axis=1) / alive[0].sum()
