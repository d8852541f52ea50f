"""Later depths from earlier ones, beside the last survey grown by the root of the age."""

import numpy as np
import pandas as pd

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.carbonation.kinds import DEPTH
from kaburi.models.common.assessment.backtest import Rival, backtest_readings
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.assessment.report_contents import ReportContents
from kaburi.models.common.data.table import Table


def _grown(rows: pd.DataFrame, readings: Array, later: pd.Series) -> Array:
    return readings * np.sqrt(later["age"] / rows["age"].to_numpy())


def backtest(p: Model, *tables: Table, until: float, seed: int = 0) -> ReportContents:
    return backtest_readings(
        p, tables, until, seed, {DEPTH.name: Rival("the last depths grown by √t", _grown)}
    )
