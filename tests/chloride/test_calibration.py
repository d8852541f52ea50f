import numpy as np
import pytest

from kaburi.inference import calibrate
from kaburi.models import Chloride
from kaburi.models.common.kinds import COVER
from kaburi.models.common.survey import blank_table


@pytest.mark.validate
def test_simulation_based_calibration():
    model = Chloride(age=15)
    tables = [model.planned_inspection(5, 0), blank_table(COVER, cover=np.ones(6))]
    names = [
        "diffusion",
        "diffusion_scatter",
        "surface_chloride",
        "background_chloride",
        "built_cover",
        "profile_error",
        "initiation_age",
    ]
    found = calibrate(model.build(*tables), names, runs=150, seed=1, chains=1, tune=500)
    print(found.round(3), found.attrs)
    assert (found.p_uniform > 0.01 / len(names)).all()
