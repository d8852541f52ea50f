"""The paper in plain loops: pit by pit, wire by wire, step by step. It shares no code with the product.

It reads a `Girder`'s numbers, with each uncertain one at its median.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

LEADING = (1, 2, 5, 6, 9, 12)
LEVELS = ("sound", "i", "ii", "iii", "iv")


@dataclass
class Wire:
    strength: float
    elongation: float
    loss: float = 0.0
    concentration: float = 1.0
    luck: tuple = (1.0, 1.0)  # uniform draws, held against eq. 3; a sound wire never breaks


def concentration(t, rho, length, thickness):
    if length <= 0.5:
        correction = 1.3536 - 0.0506 * rho + 0.02447 * t - 0.3771 * length
    else:
        correction = 1.1023 - 0.0088 * rho - 0.0028 * t
    return (1 + (t / rho * (2.8 * thickness / (thickness - t) - 2)) ** 0.65) * correction


def worst_pits(p, grade, rng):
    middle = NormalDist().inv_cdf(0.5 ** (1 / p.pits_per_wire))
    median_loss = p.worst_section_loss[grade - 1] / 100 * math.exp(-p.section_loss_scatter * middle)
    medians, scatter = (p.pit_step[grade - 1], p.pit_radius, p.pit_length), p.pit_shape_scatter
    loss_scatter, diameter = p.section_loss_scatter, p.wire_diameter
    loss, alpha = 0.0, 1.0
    for _ in range(p.pits_per_wire):
        loss = max(loss, median_loss * math.exp(rng.gauss(0, loss_scatter)))
        t, rho, length = (median * math.exp(rng.gauss(0, scatter)) for median in medians)
        alpha = max(alpha, concentration(t, rho, length, diameter))
    return loss, alpha


def lognormal(mean, cov, score):
    sigma = math.sqrt(math.log(1 + cov**2))
    return mean * math.exp(sigma * score - sigma**2 / 2)


def grade_of(p, level, number):
    return 0 if level == 0 else (p.leading_grades if number in LEADING else p.other_grades)[level - 1]


def make_wire(p, grade, pits, scores, luck):
    if grade == 0:
        return Wire(p.wire_strength, p.wire_elongation)
    mass = lognormal(p.mass_loss[grade - 1], p.mass_loss_cov, scores[0])
    strength = p.wire_strength * (-0.0163 * mass + 1) * (1 + p.strength_cov * scores[1])
    left = -0.258 * mass + 1 if mass < 2.58 else -0.0039 * mass + 0.345
    elongation = p.wire_elongation * lognormal(left, p.elongation_cov, scores[2])
    return Wire(strength, max(elongation, strength / p.wire_modulus), *pits, luck)


def draw_cable(p, level, rng):
    wires = []
    for number in range(1, 13):
        grade = grade_of(p, level, number)
        pits = worst_pits(p, grade, rng) if grade else ()
        wires.append(
            make_wire(p, grade, pits, [rng.gauss(0, 1) for _ in range(3)], (rng.random(), rng.random()))
        )
    return wires


def after_fracture(p, wires):
    """The wires left, and their stress."""
    prestress, scale = p.effective_prestress.median, p.weibull_scale.median
    share, peak_scale = p.redistribution.median, scale * p.peak_scale_ratio.median
    mean_shape, peak_shape = p.weibull_shape.median, p.peak_weibull_shape.median
    left = list(wires)
    while left:
        stress = prestress + share * prestress * (12 - len(left)) / len(left)
        whole = []
        for wire in left:
            on_mean = 1 - math.exp(-((stress / (1 - wire.loss) / scale) ** mean_shape))
            on_peak = 1 - math.exp(-((stress * wire.concentration / peak_scale) ** peak_shape))
            if wire.luck[0] >= on_mean and wire.luck[1] >= on_peak and stress < wire.strength:
                whole.append(wire)
        if len(whole) == len(left):
            return left, stress
        left = whole
    return [], prestress


def ultimate_moment(p, cables, steps=24, layers=40, halvings=14):
    """kN·m, for cables of (wires, prestress). Concrete is summed in layers; the axis is found by halving."""
    area, modulus, proof_ratio = math.pi * p.wire_diameter**2 / 4, p.wire_modulus, p.proof_ratio
    peak, flange, depths = 0.85 * p.concrete_strength.median, p.flange_thickness, p.cable_depths
    flange_width, web_width = p.flange_width, p.web_width

    def balance(axis, asked):
        curvature = min(asked, 0.0035 / axis)
        force = moment = 0.0
        for (wires, prestress), depth in zip(cables, depths, strict=True):
            strain = prestress / modulus + curvature * (depth - axis)
            for wire in wires:
                proof = proof_ratio * wire.strength
                if strain > wire.elongation:
                    continue
                stress = modulus * max(strain, 0)
                if stress > proof:
                    along = (strain - proof / modulus) / (wire.elongation - proof / modulus)
                    stress = proof + along * (wire.strength - proof)
                force += area * stress
                moment += area * stress * depth
        for top, bottom, width in ((0, min(axis, flange), flange_width), (flange, axis, web_width)):
            for layer in range(layers // 2 if bottom > top else 0):
                height = (bottom - top) / (layers // 2)
                y = top + (layer + 0.5) * height
                ratio = min(curvature * (axis - y) / 0.002, 1)
                push = peak * ratio * (2 - ratio) * width * height
                force -= push
                moment -= push * y
        return (
            force,
            moment - 0.4 * axis * force,
        )  # about the compression, in case a rupture leaves no balance

    best = 0.0
    for step in range(steps):
        asked = 0.002 * 30 ** (step / (steps - 1)) / max(depths)
        low, high = 0.0, p.girder_depth
        for _ in range(halvings):
            axis = (low + high) / 2
            force, moment = balance(axis, asked)
            low, high = (axis, high) if force > 0 else (low, axis)
        best = max(best, moment)
    return best / 1e6


def assess_cables(p, cables, **fineness):
    """Wires broken by cable, and the bonded moment with and without delayed fracture."""
    fractured = [after_fracture(p, wires) for wires in cables]
    whole = [(wires, p.effective_prestress.median) for wires in cables]
    broken = [12 - len(wires) for wires, _ in fractured]
    return broken, ultimate_moment(p, fractured, **fineness), ultimate_moment(p, whole, **fineness)


def margins(p, rng):
    """One girder's margin in the three scenarios."""
    _, fractured, whole = assess_cables(
        p, [draw_cable(p, LEVELS.index(level), rng) for level in p.cable_levels]
    )
    ratio = rng.gauss(p.strength_ratio.mean, p.strength_ratio.sd)
    dead, live = p.nominal_moments()
    load = dead + live * p.live_load_factor.median * rng.gauss(1, p.live_load_cov)
    return [ratio * moment - load for moment in ((1 - p.unbonded_loss) * fractured, fractured, whole)]
