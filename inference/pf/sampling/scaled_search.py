"""A search for failure that uses only whether g <= 0, so that no shape of g can mislead it.

The scatter of every normal is inflated until failure is common, then brought back to its true size
in steps. It finds the cliffs and the distant regions that subset simulation walks away from.
"""

import numpy as np

from kaburi.inference.pf.sampling.subset import Margin, Population, Walk, Walker

SCALES = (1.25, 1.5, 1.8, 2.3, 3.0, 4.0, 6.0)
SWEEP_WORK = 1.5e7  # array elements
SURVIVAL = 0.25


def scaled_walk(walker: Walker, margin: Margin, size: int, floor: float, rng: np.random.Generator) -> Walk:
    """Estimate P(g(u) <= 0) from P(g(s·u) <= 0) for a falling s, down to the probability ``floor``."""
    population = Population(walker, size, rng)
    nothing = np.zeros(population.size, bool)

    def at(scale: float, x: np.ndarray) -> np.ndarray:
        if scale == 1:
            return margin(walker.g(x))
        # No real draw lies out here, so a NaN is no fault of the model's: such points are passed over.
        with walker.state.nan_allowed():
            return np.nan_to_num(margin(walker.g(walker.state.inflated(x, scale))), nan=np.inf)

    # The less the inflation, the truer the ranking of the regions, so the first sweep is a large one.
    affordable = min(SWEEP_WORK / walker.state.cost, walker.remaining / 20) / population.size
    population.points = walker.start(population.each * int(np.clip(affordable, 1, 16)), rng)
    scale, values, failures = 1.0, np.ones(0), 0
    for wider in SCALES:
        if failures >= population.size / 16 or walker.remaining < 4 * population.points.shape[1]:
            break
        if (count := int(np.sum((trial := at(wider, population.points)) <= 0))) > failures:
            scale, values, failures = wider, trial, count
    if not failures:
        population.points = population.points[:, : population.size]
        return population.result(nothing, 1.0)
    population.narrow(values, 0.0, lambda x: at(scale, x))

    # log P falls about linearly in 1/s², so that is what takes even steps.
    stride = 0.5 / scale**2
    while scale > 1:
        if (
            walker.remaining < (3 + walker.moves) * population.size
            or stride < 1e-3
            or not population.probability.any()
        ):
            return population.result(nothing, 1.0)
        if population.upper_probability() <= floor / 10:
            return population.result(nothing, floor)
        narrower = max((scale**-2 + stride) ** -0.5, 1.0)
        values = at(narrower, population.points)
        survived = np.mean(values <= 0)
        stride *= np.clip(np.log(SURVIVAL) / np.log(np.clip(survived, 1e-3, 0.99)), 0.25, 2)
        if survived < SURVIVAL / 3:
            continue
        population.narrow(values, 0.0, lambda x, s=narrower: at(s, x))
        # The regions need not be nested: correct for the part of the new one outside the old.
        overlap = population.shares(at(scale, population.points) <= 0)
        population.probability /= np.maximum(overlap, 1 / population.each)
        scale = narrower
    return population.result(~nothing, population.upper_probability())
