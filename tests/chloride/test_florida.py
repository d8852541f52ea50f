"""Sound cores of nine marine bridges (Sagüés, Kranc and others, Florida DOT report BA502)."""

import numpy as np
import pandas as pd
import pytest

from kaburi.inference import diagnose, update
from kaburi.models import Chloride
from kaburi.studies import read

BRIDGES = ["SSK", "BLP", "MAC", "DPE", "BSB", "SHB", "NSB", "BCB", "NPB"]


def cores(folder, bridge):
    return read(
        folder / "florida_chloride_profiles.csv", "chloride_profile", where={"bridge": bridge, "cracked": 0}
    )


@pytest.mark.parametrize("bridge", BRIDGES)
def test_each_bridge_converges_near_the_published_fits(real_data, bridge):
    table = cores(real_data, bridge)
    trace = update(Chloride().build(table), seed=1, predictive=False, keep=["diffusion"])
    found = diagnose(trace)
    assert found.r_hat <= 1.01 and found.divergences == 0
    fits = pd.read_csv(real_data / "florida_published_fits.csv").query("bridge == @bridge")
    if len(fits) >= 6:
        published = np.exp(np.log(fits["D_in2_per_yr"] * 25.4**2).mean())
        typical = float(trace.posterior["diffusion"].median())
        print(
            f"{bridge}: {len(fits)} fits, {published:.1f} against {typical:.1f} mm²/yr, R-hat "
            f"{found.r_hat:.3f}"
        )
        assert 1 / 1.5 < typical / published < 1.5


@pytest.mark.validate
@pytest.mark.parametrize("law", ["fib", "life365"])
@pytest.mark.parametrize("bridge", BRIDGES)
def test_each_bridge_converges_under_the_codes(real_data, bridge, law):
    model = Chloride(law, temperature="23 degC", exposure="splash")
    found = diagnose(
        update(model.build(cores(real_data, bridge)), seed=1, predictive=False, keep=["diffusion"])
    )
    assert found.converged, found.problems
