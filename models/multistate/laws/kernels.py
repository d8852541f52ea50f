"""A chain of hidden phases in machine code: along histories, for many decks at once, and by simulation.

exp(Qt) acts on a vector by uniformisation: a Poisson number of hops, each by a matrix with no negative entry.
Every step may then have its own rates, and a step that keeps its grade touches only that grade's phases.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from kaburi.models.multistate.exponential import compiled

MOST_HOPS = 50.0  # expected along one edge in one step; more change nothing that can be seen
_TERMS, _NEGLIGIBLE, _BLOCK = 1200, 1e-10, 32
_inlined = numba.njit(inline="always")


class Edges(NamedTuple):
    """The moves between phases, in the order of their sources."""

    source: NDArray
    target: NDArray
    worsens: NDArray  # only these are sped by age, year, class and covariates
    first: NDArray  # by phase, and one more: its first edge
    grade: NDArray  # by phase


class Numbers(NamedTuple):
    """What one draw of the unknowns makes of the chain. Draws may lie on a first axis."""

    rates: NDArray  # by edge
    classes: NDArray  # the speed of each class of structures
    openings: NDArray  # (way of starting, phase)
    reading: NDArray  # (state, grade given): the exact grades, and then the open ones
    effects: NDArray  # (feature, state): on ln λ


class Outset(NamedTuple):
    """One draw of the law for a stock. Time counts the years of ``pace`` from 0."""

    numbers: Numbers
    starts: NDArray  # (structure, class, phase) at its last inspection
    times: NDArray  # by structure: of that inspection
    ages: NDArray  # by structure: then
    own: NDArray  # (structure, state): its speed by covariates and group
    ageing: NDArray  # (age, state): the same by age; the last row is for an unknown age
    pace: NDArray  # (year, state)


class Steps(NamedTuple):
    """Histories end to end."""

    first: NDArray  # by history, and one more: its first step
    weight: NDArray  # by history: the structures that have it
    opening: NDArray  # the way of starting, or −1 where the history goes on
    grade: NDArray  # seen at the end, or −1
    interval: NDArray
    low: NDArray  # the phases that can matter are low <= phase < high
    high: NDArray


@_inlined
def _hop(
    edges: Edges,
    rates: NDArray,
    speed: NDArray,
    factor: float,
    interval: float,
    low: int,
    high: int,
    amounts: NDArray,
    powers: NDArray,
    poisson: NDArray,
) -> tuple[int, float]:
    """Fill ``powers`` from its first row on, and their weights. Return the last term and 1 / the mean."""
    mean = 1e-9
    for i in range(low, high):
        leaving = 0.0
        for e in range(edges.first[i], edges.first[i + 1]):
            sped = speed[edges.grade[i]] * factor if edges.worsens[e] else 1.0
            amounts[e] = min(rates[e] * interval * sped, MOST_HOPS)
            leaving += amounts[e]
        mean = max(mean, leaving)
    each, last = 1 / mean, 0
    poisson[0] = math.exp(-mean)
    while last < _TERMS - 1 and (last < mean + high - low or poisson[last] > _NEGLIGIBLE):
        for i in range(low, high):
            powers[last + 1, i] = powers[last, i]
        for e in range(edges.first[low], edges.first[high]):
            flow = powers[last, edges.source[e]] * amounts[e] * each
            powers[last + 1, edges.source[e]] -= flow
            if edges.target[e] < high:
                powers[last + 1, edges.target[e]] += flow
        last += 1
        poisson[last] = poisson[last - 1] * mean / last
    return last, each


@compiled
def walk(
    edges: Edges, numbers: Numbers, shares: NDArray, steps: Steps, speed: NDArray, derive: bool
) -> tuple[NDArray, NDArray, NDArray, Numbers]:
    """The forward algorithm, and with ``derive`` its reverse. ``shares`` are the classes' prior chances.

    Returns each history's log-likelihood; each step's chances of the states, given the grades before it;
    each history's (class, phase) at its last grade; and the gradient, whose ``effects`` are
    by each step's ln ``speed``.
    """
    histories, phases, classes = len(steps.weight), len(edges.grade), len(shares)
    total, ahead = np.zeros(histories), np.zeros((0 if derive else len(speed), speed.shape[1]))
    ends = np.zeros((0 if derive else histories, classes, phases))
    slope = Numbers(
        np.zeros_like(numbers.rates),
        np.zeros_like(numbers.classes),
        np.zeros_like(numbers.openings),
        np.zeros_like(numbers.reading),
        np.zeros((len(speed) if derive else 0, speed.shape[1])),
    )
    longest = np.diff(steps.first).max()
    known, scale = np.zeros((longest + 1, classes, phases)), np.ones(longest)
    powers, poisson, amounts = np.zeros((_TERMS, phases)), np.zeros(_TERMS), np.zeros(len(edges.source))
    back, later, earlier = np.zeros((classes, phases)), np.zeros(phases), np.zeros(phases)
    pulls = np.zeros(len(edges.source))
    for h in range(histories):
        start, length = steps.first[h], steps.first[h + 1] - steps.first[h]
        known[: length + 1] = 0.0
        known[0, :, 0], latest = shares, 0
        for n in range(length):
            j = start + n
            low, high, seen, chance = steps.low[j], steps.high[j], steps.grade[j], 1e-300
            for k in range(classes):
                if steps.opening[j] >= 0:
                    mass = known[n, k].sum()
                    for i in range(phases):
                        known[n + 1, k, i] = mass * numbers.openings[steps.opening[j], i]
                        chance += known[n + 1, k, i]
                    continue
                for i in range(low, high):
                    powers[0, i] = known[n, k, i]
                last, _ = _hop(
                    edges, numbers.rates, speed[j], numbers.classes[k], steps.interval[j],
                    low, high, amounts, powers, poisson,
                )  # fmt: skip
                for i in range(low, high):
                    there = 0.0
                    for term in range(last + 1):
                        there += poisson[term] * powers[term, i]
                    there = max(there, 0.0)
                    if not derive:
                        ahead[j, edges.grade[i]] += there
                    known[n + 1, k, i] = there * numbers.reading[edges.grade[i], seen] if seen >= 0 else there
                    chance += known[n + 1, k, i]
            for k in range(classes):
                for i in range(phases):
                    known[n + 1, k, i] /= chance
            scale[n], latest = chance, n + 1 if seen >= 0 else latest
            total[h] += math.log(chance)
        if not derive:
            ends[h] = known[latest]
            continue
        back[:] = steps.weight[h]
        for n in range(length - 1, -1, -1):
            j = start + n
            low, high, seen = steps.low[j], steps.high[j], steps.grade[j]
            for k in range(classes):
                if steps.opening[j] >= 0:
                    mass, onward = known[n, k].sum(), 0.0
                    for i in range(phases):
                        slope.openings[steps.opening[j], i] += mass * back[k, i] / scale[n]
                        onward += numbers.openings[steps.opening[j], i] * back[k, i] / scale[n]
                    back[k] = onward
                    continue
                for i in range(phases):
                    inside = low <= i < high
                    given = numbers.reading[edges.grade[i], seen] if seen >= 0 else 1.0
                    if inside and seen >= 0 and given > 0:
                        slope.reading[edges.grade[i], seen] += known[n + 1, k, i] * back[k, i] / given
                    back[k, i] = back[k, i] * given / scale[n] if inside else 0.0
                    powers[0, i], later[i] = known[n, k, i], 0.0
                last, each = _hop(
                    edges, numbers.rates, speed[j], numbers.classes[k], steps.interval[j],
                    low, high, amounts, powers, poisson,
                )  # fmt: skip
                for e in range(edges.first[low], edges.first[high]):
                    pulls[e] = 0.0
                for term in range(last, -1, -1):
                    for i in range(low, high):
                        earlier[i] = later[i] + poisson[term] * back[k, i]
                    for e in range(edges.first[low], edges.first[high]):
                        gain = (later[edges.target[e]] - later[edges.source[e]]) * amounts[e] * each
                        earlier[edges.source[e]] += gain
                        pulls[e] += gain * powers[term, edges.source[e]]
                    for i in range(low, high):
                        later[i] = earlier[i]
                for i in range(phases):
                    back[k, i] = later[i]
                for e in range(edges.first[low], edges.first[high]):
                    if 0 < amounts[e] < MOST_HOPS:
                        slope.rates[e] += pulls[e] / numbers.rates[e]
                        if edges.worsens[e]:
                            slope.classes[k] += pulls[e] / numbers.classes[k]
                            slope.effects[j, edges.grade[edges.source[e]]] += pulls[e]
    return total, ahead, ends, slope


@compiled
def advance(source: NDArray, target: NDArray, amounts: NDArray, chances: NDArray) -> tuple[NDArray, NDArray]:
    """``chances`` (phase, deck) after a step with these ``amounts`` (edge, deck) of rate times time, and
    their mean over the step. The decks lie innermost, so that the processor takes several at once."""
    phases, decks = chances.shape
    after, during = np.zeros((phases, decks)), np.zeros((phases, decks))
    now, then, stay = np.zeros((phases, _BLOCK)), np.zeros((phases, _BLOCK)), np.zeros((phases, _BLOCK))
    hop, end, over = np.zeros((len(source), _BLOCK)), np.zeros((phases, _BLOCK)), np.zeros((phases, _BLOCK))
    for start in range(0, decks, _BLOCK):
        width = min(_BLOCK, decks - start)
        stay[:], hop[:], end[:], over[:] = 0.0, 0.0, 0.0, 0.0
        for e in range(len(source)):
            for d in range(width):
                hop[e, d] = min(amounts[e, start + d], MOST_HOPS)
                stay[source[e], d] += hop[e, d]
        mean = min(max(stay.max(), 0.01), 700.0)
        for i in range(phases):
            for d in range(width):
                now[i, d], stay[i, d] = chances[i, start + d], 1 - stay[i, d] / mean
        hop /= mean
        weight, beyond, term = math.exp(-mean), 1.0, 0
        while term < mean + 2 or weight > 1e-13:
            beyond = max(beyond - weight, 0.0)
            lasting = beyond / mean
            for i in range(phases):
                for d in range(width):
                    end[i, d] += weight * now[i, d]
                    over[i, d] += lasting * now[i, d]
                    then[i, d] = now[i, d] * stay[i, d]
            for e in range(len(source)):
                i, to = source[e], target[e]
                for d in range(width):
                    then[to, d] += now[i, d] * hop[e, d]
            now, then, term = then, now, term + 1
            weight *= mean / term
        for i in range(phases):
            for d in range(width):
                after[i, start + d], during[i, start + d] = end[i, d], over[i, d]
    return after, during


@_inlined
def drawn_start(law: Outset, s: int, rng: np.random.Generator) -> tuple[float, int]:
    """The speed of that structure's class, and its phase."""
    _, classes, phases = law.starts.shape
    pick, drawn = 0, rng.random() - law.starts[s, 0, 0]
    while drawn > 0 and pick < classes * phases - 1:
        pick += 1
        drawn -= law.starts[s, pick // phases, pick % phases]
    return law.numbers.classes[pick // phases], pick % phases


@_inlined
def through_year(
    edges: Edges,
    law: Outset,
    s: int,
    factor: float,
    year: int,
    phase: int,
    endurance: float,
    renew_at: int,
    rng: np.random.Generator,
) -> tuple[int, float, int, int]:
    """Structure ``s`` moves when its hazard has used up its ``endurance``, a standard exponential number.
    If it falls to the grade ``renew_at``, it is repaired at once.

    Returns its phase and endurance at the year's end, its worst grade meanwhile, and the number of repairs.
    """
    time, worst, repairs = max(law.times[s], year), 0, 0
    age = law.ages[s] + time - law.times[s] + 0.25
    row = -1 if math.isnan(age) else min(int(age), len(law.ageing) - 2)
    while True:
        grade, leaving = edges.grade[phase], 0.0
        worst = max(worst, grade)
        sped = factor * law.pace[year, grade] * law.own[s, grade] * law.ageing[row, grade]
        for e in range(edges.first[phase], edges.first[phase + 1]):
            leaving += min(law.numbers.rates[e] * (sped if edges.worsens[e] else 1.0), MOST_HOPS)
        if leaving * (year + 1 - time) <= endurance:
            break
        time, endurance, drawn = (
            time + endurance / leaving,
            rng.standard_exponential(),
            rng.random() * leaving,
        )
        for e in range(edges.first[phase], edges.first[phase + 1]):
            drawn -= min(law.numbers.rates[e] * (sped if edges.worsens[e] else 1.0), MOST_HOPS)
            phase = edges.target[e]
            if drawn <= 0:
                break
        if grade < renew_at <= edges.grade[phase]:
            repairs, phase = repairs + 1, 0
    return phase, endurance - leaving * (year + 1 - time), worst, repairs


@compiled
def simulate(
    edges: Edges, law: Outset, years: int, limit: int, renew_from: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray, NDArray]:
    """One future of each structure. From the year ``renew_from`` on, one that falls to the ``limit`` is
    repaired at once.

    Returns the numbers (year, state) at each year's end, and for each structure the year in which it reached
    the limit and its number of repairs.
    """
    counts = np.zeros((years, law.own.shape[1]))
    reached, repairs = np.full(len(law.times), years), np.zeros(len(law.times))
    for s in range(len(law.times)):
        factor, phase = drawn_start(law, s, rng)
        endurance = rng.standard_exponential()
        for year in range(max(math.ceil(law.times[s]) - 1, 0), years):
            phase, endurance, worst, made = through_year(
                edges, law, s, factor, year, phase, endurance, limit if year >= renew_from else 0, rng
            )
            if worst >= limit:
                reached[s] = min(reached[s], year)
            repairs[s] += made
            counts[year, edges.grade[phase]] += 1
    return counts, reached, repairs
