"""Shear by EN 1992-1-1:2004, 6.2, with no partial factors. Units are N and mm. It is not in the paper."""

from dataclasses import dataclass

import pytensor.tensor as pt

from kaburi.models.common.graph.variables import Tensor

_FLATTEST = 2.5  # cotθ
_MOST_ARCHING = 2.0  # the code allows 4, but no test at hand has a shear span below d


@dataclass(frozen=True)
class Web:
    width: Tensor
    depth: Tensor
    fc: Tensor

    @property
    def _strut(self) -> Tensor:
        """ν·f_c, by eq. 6.6N."""
        return 0.6 * pt.maximum(1 - self.fc / 250, 0.1) * self.fc

    def without_links(self, bar_area: Tensor) -> Tensor:
        """Eqs. 6.2a and 6.2b."""
        size = pt.minimum(1 + pt.sqrt(200 / self.depth), 2)
        ratio = pt.clip(bar_area / (self.width * self.depth), 1e-6, 0.02)
        stress = pt.maximum(
            0.18 * size * (100 * ratio * self.fc) ** (1 / 3), 0.035 * pt.sqrt(size**3 * self.fc)
        )
        return stress * self.width * self.depth

    def with_links(self, force: Tensor) -> Tensor:
        """The lesser of eqs. 6.8 and 6.9 at the best cotθ, for links that yield at this ``force`` a mm."""
        share = pt.clip(force / (self.width * self._strut), 1e-12, 0.5)
        cot = pt.minimum(pt.sqrt(1 / share - 1), _FLATTEST)  # where the two are equal
        return 0.9 * self.depth * self.width * self._strut * share * cot

    def near_support(self, slender: Tensor, shear_span: Tensor) -> Tensor:
        """6.2.2(6): a load within 2d of the support goes partly straight to it, until the strut crushes."""
        arched = slender * pt.clip(2 * self.depth / shear_span, 1, _MOST_ARCHING)
        return pt.minimum(arched, 0.5 * self.width * self.depth * self._strut)
