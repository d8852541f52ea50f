"""The ultimate moment of a T section with bonded cables, by strain compatibility (section 4.2).

The section is bent in steps of curvature, and its strength is the greatest moment on the way. Wires drop out
as they rupture, and no step goes past the crushing of the top fibre. Units are N and mm.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from kaburi.models.common.graph.variables import Tensor
from kaburi.models.girder.physics import Wires

PEAK_STRAIN, CRUSHING_STRAIN, PEAK_SHARE = 0.002, 0.0035, 0.85  # concrete: a parabola, then a plateau
STEPS = np.geomspace(0.002, 0.06, 24)  # curvature times the depth of the lowest cable
_ITERATIONS = 3


@dataclass(frozen=True)
class TSection:
    flange_width: Tensor
    flange_thickness: Tensor
    web_width: Tensor
    concrete_strength: Tensor
    cable_depths: Tensor  # below the top
    wire_area: Tensor

    def _over_zone(self, top: Tensor, curvature: Tensor, integral: Tensor) -> Tensor:
        """A rectangle as wide as the flange, less what is missing beside the web."""
        under_flange = pt.maximum(top - curvature * self.flange_thickness, 0)
        whole, missing = integral(top / PEAK_STRAIN), integral(under_flange / PEAK_STRAIN)
        widths = self.flange_width * whole - (self.flange_width - self.web_width) * missing
        return PEAK_SHARE * self.concrete_strength * widths

    def compression(self, axis: Tensor, curvature: Tensor) -> Tensor:
        return self._over_zone(axis * curvature, curvature, _area) * PEAK_STRAIN / curvature

    def stiffness(self, axis: Tensor, curvature: Tensor, compression: Tensor, crushed: Tensor) -> Tensor:
        """The growth of the compression with the depth of the axis: at one curvature, or one top strain."""
        top, peak = axis * curvature / PEAK_STRAIN, PEAK_SHARE * self.concrete_strength
        under_flange = pt.maximum(top - curvature * (self.flange_thickness / PEAK_STRAIN), 0)
        missing = peak * (self.flange_width - self.web_width) * _stress(under_flange)
        at_crushing = (compression - missing * self.flange_thickness) / axis
        return pt.switch(crushed, at_crushing, peak * self.flange_width * _stress(top) - missing)

    def centroid(self, axis: Tensor, curvature: Tensor) -> Tensor:
        """The depth at which the compression acts."""
        about_axis = self._over_zone(axis * curvature, curvature, _moment) * (PEAK_STRAIN / curvature) ** 2
        # The missing part's strains start from the same axis, so its moment needs no shift.
        return axis - about_axis / self.compression(axis, curvature)


def _stress(strain: Tensor) -> Tensor:
    """Concrete's stress over its peak, for a strain over the peak strain."""
    rising = pt.minimum(strain, 1)
    return rising * (2 - rising)


def _area(strain: Tensor) -> Tensor:
    rising = pt.minimum(strain, 1)
    return rising * rising * (1 - rising / 3) + (strain - rising)


def _moment(strain: Tensor) -> Tensor:
    rising = pt.minimum(strain, 1)
    return rising**3 * (2 / 3 - rising / 4) + (strain**2 - rising**2) / 2


def ultimate_moment(section: TSection, wires: Wires, prestrain: Tensor, yield_strain: Tensor) -> Tensor:
    """One moment a case. ``wires`` has the axes (case, cable, wire), and ``prestrain`` the first two."""
    depths = section.cable_depths
    asked = (STEPS / depths.max())[:, None]  # from here on the axes are (step, case, cable)

    def state(axis: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        curvature = pt.minimum(asked, CRUSHING_STRAIN / axis)
        strain = pt.maximum(prestrain + curvature[..., None] * (depths - axis[..., None]), 1e-9)
        return curvature, strain, section.wire_area * wires.total_stress(strain)

    # Start from a rectangle that balances the cables at yield, partly elastic and partly plastic.
    guess = section.wire_area * wires.total_stress(pt.zeros_like(prestrain) + 0.8 * yield_strain).sum(axis=-1)
    block = (guess + 1) / (PEAK_SHARE * section.concrete_strength * section.flange_width)
    axis = pt.sqrt(block * (1.5 * block + PEAK_STRAIN / asked))
    for _ in range(_ITERATIONS):  # Newton's method on the balance of forces
        curvature, strain, forces = state(axis)
        crushed, compression = curvature < asked, section.compression(axis, curvature)
        unloading = curvature[..., None] * pt.switch(crushed[..., None], depths / axis[..., None], 1)
        steel = (unloading * forces / strain * pt.switch(strain < yield_strain, 1, 0.1)).sum(axis=-1)
        stiffness = section.stiffness(axis, curvature, compression, crushed) + steel
        axis = pt.clip(axis + (forces.sum(axis=-1) - compression) / stiffness, axis / 2, 2 * axis)
    curvature, _, forces = state(axis)
    moments = (forces * (depths - section.centroid(axis, curvature)[..., None])).sum(axis=-1)
    # A wire on the point of rupture can leave a step unbalanced: count no more than the concrete resists.
    moments *= pt.minimum(section.compression(axis, curvature) / (forces.sum(axis=-1) + 1e-9), 1)
    return pt.maximum(moments.max(axis=0), 0)
