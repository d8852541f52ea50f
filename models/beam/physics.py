"""Moment and curvature of a singly reinforced rectangle at the paper's five points (figs. 2 to 4).

Strains are in units of ε₀ and stresses in units of f_c′. The top fibre's strain x fixes the state of the
section, and everything works entry by entry on tensors of any shape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import disconnected_grad

from kaburi.models.common.graph.variables import Tensor

POINTS = ("Y", "M", "K", "L", "0.3")
QUANTITIES = ("moment", "curvature", "energy")
VARIABLES = ("fc", "eps0", "tan_theta", "fy", "Es")
SYMBOLS = {"fc": "f′c", "eps0": "ε₀", "tan_theta": "tanθ", "fy": "σy", "Es": "Es"}
CRUSHING_STRAIN = 0.003
_TINY = 1e-9


def falling_block(beyond: Tensor, tan_theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Fig. 2 at x = 1 + ``beyond`` on the falling line: the stress s, A = ∫s dx and C = ∫A dx."""
    drop = tan_theta * beyond
    return 1 - drop, 2 / 3 + beyond * (1 - drop / 2), 1 / 4 + beyond * (2 / 3 + beyond * (1 / 2 - drop / 6))


def block(x: Tensor, tan_theta: Tensor) -> tuple[Tensor, Tensor]:
    """A and C at any strain: on the parabola, on the falling line, or past its end."""
    beyond = pt.minimum(x - 1, 1 / tan_theta)
    _, area, lever = falling_block(beyond, tan_theta)
    return (
        pt.switch(x < 1, x * x * (1 - x / 3), area),
        pt.switch(x < 1, x * x * x * (1 / 3 - x / 12), lever + area * (x - 1 - beyond)),
    )


def rough_peak(tan_theta: Tensor) -> Tensor:
    """A first x − 1 for the greatest moment, from the square terms of 2sC = A²."""
    return 3 / 8 * (pt.sqrt(1 + 16 / (27 * tan_theta)) - 1)


def _root(step: Callable[[Tensor], Tensor], start: Tensor, steps: int) -> Tensor:
    """Newton's method. At a root the last step alone has the root's gradient, which keeps the graph small."""
    for _ in range(steps - 1):
        start = step(start)
    return step(disconnected_grad(start))


def elastic_span(x: Tensor, area: Tensor, stiffness: Tensor) -> Tensor:
    """D, the top strain plus the steel's, from the balance of forces A/D = r(D − x)."""
    return x / 2 + pt.sqrt(x * x / 4 + area / stiffness)


def peak_if_yielded(t: Tensor, steps: int = 3) -> Tensor:
    """x − 1 where the tangent stiffness in bending vanishes, for t = tanθ: 2sC = A²."""

    def step(beyond: Tensor) -> Tensor:
        stress, area, lever = falling_block(beyond, t)
        return beyond + (2 * stress * lever - area**2) / (2 * t * lever)

    return _root(step, rough_peak(t), steps)


def peak_if_elastic(t: Tensor, r: Tensor, steps: int = 4) -> Tensor:
    """The same with the steel's stiffness r: 2sC − A² + rD(2C + sD² − 2AD) = 0."""

    def step(beyond: Tensor) -> Tensor:
        stress, area, lever = falling_block(beyond, t)
        span = elastic_span(1 + beyond, area, r)
        steel = 2 * lever + span * (stress * span - 2 * area)
        growth = (stress + r * span) / (2 * span - 1 - beyond)
        slope = growth * (steel + 2 * span * (stress * span - area)) - 2 * t * lever
        slope += r * span * (2 * area - span * (t * span + 2 * stress))
        excess = 2 * stress * lever - area**2 + r * span * steel
        # Divided by the factor of s, the equation is nearly straight, so that Newton's method is safe.
        slope -= excess * (2 * area + 3 * span**2 * growth) / (2 * lever + r * span**3)
        return pt.clip(beyond - excess / slope, 0, 1 / t)

    # From this start four steps give seven figures, for tanθ from 0.01 to 20 and r from 0.001 to 100.
    return _root(step, pt.minimum(rough_peak(t / (0.5 + 2 / pt.sqrt(r))), 1 / t), steps)


@cache
def _near_peaks(*types: Any) -> OpFromGraph:
    """Both peaks to three figures, as one node: PyMC would spend many seconds rewriting their steps."""
    t, r = (kind() for kind in types)
    return OpFromGraph([t, r], [peak_if_yielded(t, 1), peak_if_elastic(t, r, 2)])


@dataclass(frozen=True, eq=False)
class CrossSection:
    """``fc``, ``fy`` and ``Es`` share any unit of stress, which is also that of M/bd²."""

    fc: Tensor
    eps0: Tensor
    tan_theta: Tensor
    fy: Tensor
    Es: Tensor
    steel_ratio: Tensor

    @cached_property
    def strength(self) -> Tensor:
        """q: the force in yielded steel, over f_c′bd."""
        return self.steel_ratio * self.fy / self.fc

    @cached_property
    def stiffness(self) -> Tensor:
        """r: the force in elastic steel at a strain of ε₀, over f_c′bd."""
        return self.steel_ratio * self.Es * self.eps0 / self.fc

    @cached_property
    def greatest_force(self) -> Tensor:
        """q, or if the steel never yields, the most that the concrete can balance."""
        t = self.tan_theta
        constant, linear = 4 * t / 3 + 1, 1 + t
        elastic = constant / (linear + pt.sqrt(linear**2 - (1 - 2 * t / self.stiffness) * constant))
        return pt.minimum(self.strength, elastic)

    def _loading_span(self, x: Tensor, area: Tensor) -> Tensor:
        return pt.maximum(area / self.strength, elastic_span(x, area, self.stiffness))

    def _moment(self, area: Tensor, lever: Tensor, span: Tensor) -> Tensor:
        return self.fc * (area - lever / span) / span

    def state(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """M/bd² and φd at the top strain x. Past L the steel unloads elastically."""
        area, lever = block(x, self.tan_theta)
        force, peak = self.greatest_force, self.at_peak_steel_strain
        plastic = falling_block(peak - 1, self.tan_theta)[1] / force - peak - force / self.stiffness
        span = pt.switch(
            x > peak, elastic_span(x + plastic, area, self.stiffness), self._loading_span(x, area)
        )
        return self._moment(area, lever, span), self.eps0 * span

    @cached_property
    def _late(self) -> Tensor:
        """Yield solves A(x) = q(x + ε_y/ε₀). This is positive where that lies past the parabola."""
        return self.strength * (1 + self.strength / self.stiffness) - 2 / 3

    @cached_property
    def _yield_beyond(self) -> Tensor:
        """x − 1 at yield on the falling line. Where the steel never yields, it lies past L."""
        late, spare = pt.maximum(self._late, 0), pt.maximum(1 - self.strength, _TINY)
        return 2 * late / (spare + pt.sqrt(pt.maximum(spare**2 - 2 * self.tan_theta * late, _TINY**2)))

    @cached_property
    def at_yield(self) -> Tensor:
        """Y. Steel that has not yielded when the moment peaks has its Y at M."""
        root = pt.sqrt(pt.maximum(1 - self.strength, 1 / 3))
        sine = pt.clip(1.5 * self._late / root**3, _TINY - 1, 0)
        early = 2 * root * pt.sin(pt.arcsin(sine) / 3)  # the cubic's root on the parabola
        return pt.minimum(1 + early + self._yield_beyond, self.at_peak_moment)

    def _peak(self, if_yielded: Tensor, if_elastic: Tensor) -> Tensor:
        """The moment peaks after yield, at yield itself, or with the steel still elastic."""
        return pt.minimum(pt.maximum(self._yield_beyond, if_yielded), if_elastic)

    @cached_property
    def at_peak_moment(self) -> Tensor:
        """M."""
        return 1 + self._peak(
            peak_if_yielded(self.tan_theta), peak_if_elastic(self.tan_theta, self.stiffness)
        )

    @cached_property
    def at_peak_block(self) -> Tensor:
        """K: the mean stress of the block, A/x, is greatest where it equals the top fibre's."""
        return pt.sqrt(1 + 2 / (3 * self.tan_theta))

    @cached_property
    def at_peak_steel_strain(self) -> Tensor:
        """L: the steel starts to unload where the top fibre's stress has fallen to T/bd."""
        return 1 + (1 - self.greatest_force) / self.tan_theta

    def greatest_moment(self) -> Tensor:
        """M/bd² at M, for a likelihood. A peak is flat, so its place may be rough and have no gradient."""
        inputs = [pt.as_tensor(x).astype("float64") for x in (self.tan_theta, self.stiffness)]
        peaks = _near_peaks(*(x.type for x in inputs))(*inputs)
        beyond = self._peak(*map(disconnected_grad, peaks))
        _, area, lever = falling_block(beyond, self.tan_theta)
        return self._moment(area, lever, self._loading_span(1 + beyond, area))

    def ductility(self) -> Tensor:
        """The curvature at L over that at Y."""
        last, first = (
            self._loading_span(x, block(x, self.tan_theta)[0])
            for x in (self.at_peak_steel_strain, self.at_yield)
        )
        return last / first

    def ductility_at_rupture(self, strain: Tensor) -> Tensor:
        """The same where the bars snap at this strain. The top strain is taken as at Y, which errs low."""
        x = self.at_yield
        return (strain / self.eps0 + x) / self._loading_span(x, block(x, self.tan_theta)[0])

    def peaks_before_yield(self) -> Tensor:
        return 1 + self._yield_beyond > self.at_peak_moment

    def points(self) -> Tensor:
        """(point, quantity, …): M/bd², φd, and the energy, which is the area under origin – Y – point."""
        strains = (self.at_yield, self.at_peak_moment, self.at_peak_block, self.at_peak_steel_strain)
        moment, curvature = self.state(pt.stack(pt.broadcast_arrays(*strains, CRUSHING_STRAIN / self.eps0)))
        # A point that comes before Y has only its own triangle.
        energy = pt.switch(
            curvature > curvature[0],
            moment[0] * curvature + moment * (curvature - curvature[0]),
            moment * curvature,
        )
        return pt.stack([moment, curvature, energy / 2], axis=1)
