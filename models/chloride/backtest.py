"""Later cores, cracks and losses from earlier ones, beside the last survey unchanged."""

import numpy as np
import pandas as pd

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.chloride.kinds import CRACK_SURVEY, PROFILE
from kaburi.models.common.assessment.backtest import NO_CHANGE, Rival, backtest_readings
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.assessment.report_contents import ReportContents
from kaburi.models.common.data.table import Table


def _at_that_depth(rows: pd.DataFrame, readings: Array, later: pd.Series) -> Array:
    cores = rows.assign(chloride=readings).sort_values("depth").groupby("core")
    return np.array([np.interp(later["depth"], core["depth"], core["chloride"]) for _, core in cores])


def _of_so_many_panels(rows: pd.DataFrame, readings: Array, later: pd.Series) -> Array:
    return readings / rows["panels"].to_numpy() * later["panels"]


_RIVALS = {
    PROFILE.name: Rival(NO_CHANGE.name, _at_that_depth),
    CRACK_SURVEY.name: Rival(NO_CHANGE.name, _of_so_many_panels),
}


def backtest(p: Model, *tables: Table, until: float, seed: int = 0) -> ReportContents:
    return backtest_readings(p, tables, until, seed, _RIVALS)
