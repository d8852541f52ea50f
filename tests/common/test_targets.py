"""A target keeps its period."""

import pytest
from scipy.special import ndtr, ndtri

from kaburi.inference import InputError
from kaburi.models import Beam, Girder
from kaburi.models.common.parameters.targets import TARGETS


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_two_periods_of_en_1990_agree_for_independent_years(number):
    (annual, one, _), (lifetime, years, _) = (TARGETS[f"en1990_cc{number}{x}"] for x in ("_annual", ""))
    assert ndtri(ndtr(annual) ** (years / one)) == pytest.approx(lifetime, abs=0.12)


@pytest.mark.parametrize("model", [Beam, Girder])
def test_a_target_is_held_only_against_its_own_period(model):
    found = model(target="jcss_costly_large", load_period=1)
    assert (found.target_beta, found.target_period) == (3.7, 1)
    assert "JCSS" in found.provenance("target_beta").origin
    for values in ({"target": "jcss_costly_large"}, {"target_period": 1, "load_period": "50 yr"}):
        with pytest.raises(InputError, match="load_period"):
            model(**values)
    with pytest.raises(InputError, match="Remove"):
        model(target="en1990_cc2", target_beta=3, load_period=50)
