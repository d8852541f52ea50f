"""A survey's rows as the model takes them: on one scale, by age, and each with what it is worth."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

from kaburi.inference.errors import InputError
from kaburi.models.chloride.kinds import HALF_CELL
from kaburi.models.chloride.surveys.correlation import independent_spots, spots_in_area
from kaburi.models.chloride.surveys.parameters import SurveyParameters
from kaburi.models.common.data.electrodes import ELECTRODE, TO_CSE, electrode_named
from kaburi.models.common.data.survey import PART
from kaburi.models.common.data.table import ABOVE, EXACT, Table
from kaburi.reports.formatting import series

# Two normal populations are not true enough to fix a share more closely than this many spots would.
MOST_SPOTS = 400
MOST_UNPLACED = 30  # readings with no positions may well be neighbours
_MOST_RESISTIVITIES = 10  # the weather of the day outweighs what more would add
_UNSIZED_SPOTS = 10  # for a row of delamination with no area
# Prepared tables hold positions under these names. The checks of fit would look for a drift along x and y,
# which a correlated field always has.
_PLACE = {"x": "_x", "y": "_y"}
CSE = "_cse"  # the potential against that electrode
_CLEAR = 3.0  # readings of the rarer state at which a grid's own correlation counts for half
_NOBLEST = 250  # mV: passive steel in concrete seldom reads more


def _with(table: Table, *, note: str = "", warning: str = "", **columns: NDArray) -> Table:
    said = tuple(f"{table.source}: {text}" for text in (note, warning) if text)
    warnings = table.warnings + said[-1:] * bool(warning)
    return replace(table, frame=table.frame.assign(**columns), notes=table.notes + said, warnings=warnings)


def places_of(table: Table) -> NDArray:
    """(row, axis) in m; NaN for a row with no position. A line of readings needs only one of the two."""
    places = np.column_stack([table.values(name) for name in _PLACE.values()])
    blank = np.isnan(places).all(axis=0)
    return np.where(blank & ~blank.all(), 0.0, places)


def _placed(table: Table) -> Table:
    table = replace(table, frame=table.frame.rename(columns=_PLACE))
    if (count := np.isnan(places_of(table)).any(axis=1).sum()) > MOST_UNPLACED:
        note = f"{count:,} readings have no x and y, so they count as {MOST_UNPLACED} spots at most."
        return _with(table, note=note)
    return table


def unnamed_electrode(table: Table) -> NDArray[np.bool_]:
    return table.frame.get(ELECTRODE.name, pd.Series(None, table.frame.index)).isna().to_numpy()


def prepare_potentials(table: Table) -> Table:
    if CSE in table.frame:
        return table
    values, unnamed = table.values("potential"), unnamed_electrode(table)
    if len(values) > 2 and abs(values).max() < 2:
        raise InputError(
            f"{table.source}: every potential is within 2 mV of zero. If they are in volts, add "
            'override_units = { potential = "V" }.'
        )
    shift = np.zeros(len(table))
    for text in table.frame[ELECTRODE.name].dropna().unique() if not unnamed.all() else ():
        rows = (table.frame[ELECTRODE.name] == text).fillna(False).to_numpy(bool)
        if (name := electrode_named(text)) is None:
            raise table.error(
                int(rows.argmax()),
                f"'{text}' is no known electrode. Write one of {series(TO_CSE)}, or convert to CSE.",
            )
        shift[rows] = TO_CSE[name]
    if (values + shift).min() >= 0 and np.quantile(values + shift, 0.95) > _NOBLEST:
        raise InputError(
            f"{table.source}: every potential is positive, up to {values.max():g} mV, which steel in "
            "concrete does not reach. The leads were probably reversed: change the readings' sign."
        )
    if unnamed.any():
        warning = (
            "no electrode is named, so the potentials are taken as against CSE. Name it in the header, like "
            "'potential (mV CSE)', or add values = { electrode = \"CSE\" }."
        )
        table = _with(table, warning=warning)
    if len(values) > 2 and (values + shift).min() >= 0:
        table = _with(table, warning="every potential is positive. Check that the sign was not left out.")
    note = "the potentials are converted to CSE." if shift.any() else ""
    return _placed(_with(replace(table, frame=table.frame.assign(**{CSE: values + shift})), note=note))


def prepare_resistivities(table: Table, ceiling: float | None) -> Table:
    values, censoring = table.values("resistivity"), table.censoring("resistivity")
    if ceiling is None:
        counts = np.unique(values, return_counts=True)[1]
        is_heaped = counts[-1] >= max(3, 0.05 * len(values), 2 * counts[-4:-1].max(initial=0))
        ceiling = values.max() if is_heaped else np.inf
    if (capped := (values >= ceiling * (1 - 1e-9)) & (censoring == EXACT)).any():
        note = (
            f"{capped.sum():,} of {len(values):,} readings are at the meter's ceiling, and count as "
            f"{ceiling:g} kΩ·cm or more (parameter resistivity_ceiling)."
        )
        table = _with(table, note=note, resistivity_censored=np.where(capped, ABOVE, censoring))
    return table if set(_PLACE.values()) & set(table.frame) else _placed(table)


def prepare_delamination(table: Table) -> Table:
    if np.isnan(table.values("area")).any():
        note = (
            f"a row with no area counts as {_UNSIZED_SPOTS} spots, and all such as {MOST_UNPLACED} at most."
        )
        return table if any(note in each for each in table.notes) else _with(table, note=note)
    return table


def _activity(p: SurveyParameters, potentials: NDArray) -> NDArray:
    """Each reading's chance of being active, by a quick fit that serves only to measure their correlation."""
    levels, at, counts = np.unique(
        np.clip(potentials, -600, -50).round(), return_inverse=True, return_counts=True
    )
    weights, priors = (
        counts / counts.sum() * min(len(potentials), 50),
        (p.active_potential, p.passive_potential),
    )
    usual, scatter = np.array([prior.median for prior in priors]), p.potential_scatter.median
    means, sd, share = usual, scatter, 0.5
    for _ in range(30):  # expectation and maximisation, with the priors as one reading each
        odds = np.log(share / (1 - share)) + ((levels - means[1]) ** 2 - (levels - means[0]) ** 2) / 2 / sd**2
        parts = np.array([expit(odds), expit(-odds)]) * weights
        means = (parts @ levels + usual) / (parts.sum(axis=1) + 1)
        means = np.clip(means, [prior.lower for prior in priors], [prior.upper for prior in priors])
        sd = np.sqrt(((parts * (levels - means[:, None]) ** 2).sum() + 4 * scatter**2) / (weights.sum() + 4))
        share = (parts[0].sum() + 0.01) / (weights.sum() + 0.02)
    return expit(odds)[at]


def _spots(p: SurveyParameters, table: Table) -> float:
    """What the readings of one surface, made at one age, are worth."""
    if table.kind == HALF_CELL:
        values = _activity(p, table.values(CSE))
        clear = len(values) * values.var()
        evidence = clear / (clear + _CLEAR) * min(1.0, 2 * np.ptp(values)) ** 2
    else:
        values = np.log(table.values("resistivity"))
        exact = (table.censoring("resistivity") == EXACT).sum()
        evidence = exact / (exact + 4 * _CLEAR)
    places = places_of(table)
    known = ~np.isnan(places).any(axis=1)
    # Without positions, neighbours in the table may still be seen to be alike.
    order = np.column_stack([np.arange((~known).sum()), np.zeros((~known).sum())])
    unplaced = independent_spots(order, values[~known], 1e-3, evidence * (len(order) > MOST_UNPLACED))
    placed = independent_spots(places[known], values[known], p.patch_length, evidence)
    return placed + min(unplaced, MOST_UNPLACED)


@dataclass(frozen=True)
class Visit:
    """The readings of one age."""

    age: float
    rows: NDArray[np.intp]
    surfaces: list[NDArray[np.intp]]  # the rows of each file, which has positions of its own
    spots: float  # the number of independent ones that they are worth


def _by(keys: NDArray, rows: NDArray) -> list[NDArray]:
    return [rows[keys[rows] == key] for key in np.unique(keys[rows])]


def rows_of(table: Table, rows: NDArray) -> Table:
    return replace(table, frame=table.frame.iloc[rows])


def visits(p: SurveyParameters, table: Table) -> list[Visit]:
    """A later survey meets the same patches again, so the ages share their worth."""
    ages, found = table.values("age"), []
    most, groups = (
        MOST_SPOTS if table.kind == HALF_CELL else _MOST_RESISTIVITIES,
        _by(ages, np.arange(len(table))),
    )
    for rows in groups:
        surfaces = _by(table.values(PART, 0), rows)
        spots = min(sum(_spots(p, rows_of(table, each)) for each in surfaces), most)
        found.append(Visit(ages[rows[0]], rows, surfaces, spots / len(groups)))
    return found


def soundings(p: SurveyParameters, table: Table) -> tuple[NDArray, NDArray, NDArray]:
    """Each age, the share delaminated then, and the independent spots that this is worth."""
    ages, area, found = table.values("age"), table.values("area"), []
    groups = _by(ages, np.arange(len(table)))
    for rows in groups:
        shares, unsized = table.values("delaminated")[rows] / 100, np.isnan(area[rows])
        sized = area[rows][~unsized].sum()
        weights = np.zeros(len(rows))
        if sized:
            weights[~unsized] = spots_in_area(sized, p.patch_length) * area[rows][~unsized] / sized
        weights[unsized] = min(_UNSIZED_SPOTS, MOST_UNPLACED / max(unsized.sum(), 1))
        share, spots = np.average(shares, weights=weights), min(weights.sum(), MOST_SPOTS)
        if len(rows) > 2 and np.ptp(shares) > 0:  # areas that differ show how large the patches are
            variance = ((weights * (shares - share)) ** 2).sum() / weights.sum() ** 2
            spots = min(spots, share * (1 - share) / variance * (len(rows) - 1) / len(rows))
        found.append((ages[rows[0]], share, spots / len(groups)))
    age, share, spots = np.array(found).T
    return age, share, spots
