"""How each kind of inspection or test depends on the structure. No likelihood holds a discrete unknown."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import stats

from kaburi.inference.errors import suggest
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.data.kinds import SURVIVED_LOAD
from kaburi.models.common.data.survey import Survey, row_dim
from kaburi.models.common.data.table import Table
from kaburi.models.common.graph.strength import observe_strength_ratios, observe_survived
from kaburi.models.common.graph.variables import Tensor, normal_cdf, shared
from kaburi.models.girder import cable_states
from kaburi.models.girder.graph import Evidence, GirderVariables
from kaburi.models.girder.grout import FULL, VOID, Grout
from kaburi.models.girder.kinds import BROKEN_WIRES, CABLE_INSPECTION, LEVELS
from kaburi.models.girder.parameters import UNKNOWN, GirderParameters
from kaburi.models.girder.simulation import Setting, Trend, simulate

_SLIP = 1e-9  # no reading is quite impossible, which keeps the sampler's density finite
_SPELLINGS = {name: n for n, level in enumerate(LEVELS) for name in (level.lower(), str(n))}
_BASES = ("mean", "peak")
_GROUT = dict.fromkeys((FULL, "grouted", "filled", "充填"), FULL) | dict.fromkeys(
    (VOID, "partial", "empty", "充填不良", "未充填"), VOID
)
WAIT = "years until it is drilled"


def _texts(table: Table, name: str) -> list[str]:
    cells = table.frame[name] if name in table.frame else [None] * len(table)
    return ["" if pd.isna(cell) else str(cell).strip() for cell in cells]


def cables_of(p: GirderParameters, table: Table) -> NDArray[np.int64]:
    """Each row's cable, by its name or else its number from 1."""
    known = {str(n + 1): n for n in range(len(p.cables))} | {c.casefold(): n for n, c in enumerate(p.cables)}
    names = _texts(table, "cable")
    for row, name in enumerate(names):
        if name.casefold() not in known:
            cure = "Another girder's cables go in the parameters cable_depths and cable_names."
            raise table.error(row, f"the girder has no cable '{name}'. {suggest(name, p.cables)} {cure}")
    return np.array([known[name.casefold()] for name in names])


def levels_of(p: GirderParameters, table: Table) -> NDArray[np.int64]:
    """Each row's level from 0 to 4: as recorded, or else from its pit depth by table 2."""
    levels = []
    rows = zip(_texts(table, "level"), table.values("pit_depth"), cables_of(p, table), strict=True)
    for row, (name, depth, cable) in enumerate(rows):
        if name and name.lower() not in _SPELLINGS:
            raise table.error(row, f"'{name}' is not a level. Write one of {', '.join(LEVELS)}.")
        if not name and np.isnan(depth):
            raise table.error(row, "it has neither a level nor a pit_depth. Fill one, or remove the row.")
        levels.append(
            _SPELLINGS[name.lower()] if name else int(np.searchsorted(p.level_limits, depth, "right"))
        )
        if (stated := p.stated_levels[cable]) not in (-1, levels[-1]):
            raise table.error(
                row,
                f"{p.cables[cable]} is at level {LEVELS[levels[-1]]}, but the parameter cable_levels fixes "
                f"it at {LEVELS[stated]}. Set cable_levels = [] to learn the levels from this table.",
            )
    return np.array(levels)


def on_peak(table: Table) -> NDArray[np.bool_]:
    bases = [basis.lower() or _BASES[0] for basis in _texts(table, "basis")]
    for row, basis in enumerate(bases):
        if basis not in _BASES:
            raise table.error(row, f"the basis '{basis}' is unknown. {suggest(basis, _BASES)}")
    return np.array(bases) == "peak"


def _counted(p: GirderParameters, table: Table) -> tuple[NDArray, NDArray]:
    """Each row's units that were seen and found broken. Bundles count as broken from their first break."""
    seen, broken = table.values("seen", p.per_cable), table.values("broken")
    for row in np.flatnonzero(np.maximum(seen, broken) > p.per_cable).tolist():
        raise table.error(
            row, f"a cable has at most {p.per_cable}. Check the row, or state wires or strands."
        )
    return np.ceil(seen / p.bundle - 1e-9).astype(int), np.ceil(broken / p.bundle - 1e-9).astype(int)


def _finding_chances(p: GirderParameters, table: Table) -> Array:
    """(row, broken so far, found): the wires examined are any of the cable's, and a break may be missed."""
    counts = np.arange(p.counts)
    exposed = stats.hypergeom.pmf(counts, p.units, counts[:, None], _counted(p, table)[0][:, None, None])
    return exposed @ stats.binom.pmf(counts, counts[:, None], p.break_detection)


def _grout_states(p: GirderParameters, table: Table) -> NDArray:
    states = [_GROUT.get(text.lower(), text) for text in _texts(table, "grout")]
    for row, (state, cable) in enumerate(zip(states, cables_of(p, table), strict=True)):
        if state not in ("", FULL, VOID):
            raise table.error(row, f"'{state}' is not a state of the grout. Write full or void.")
        if state == VOID and p.stated_grout[cable] == FULL:
            cure = "Write void or unknown there."
            raise table.error(
                row, f"{p.cables[cable]} has a void, but the parameter grout calls it full. {cure}"
            )
    return np.array(states)


def grout_of(p: GirderParameters, survey: Survey) -> Grout:
    holes, broken = [np.zeros(0, int), np.zeros(0, int), np.zeros(0, str)], np.zeros(len(p.cables), bool)
    if (table := survey.get(CABLE_INSPECTION.name)) is not None:
        drilled = np.isnan(table.values(WAIT))  # a planned hole holds only a stand-in
        holes = [x[drilled] for x in (cables_of(p, table), levels_of(p, table), _grout_states(p, table))]
    if (table := survey.get(BROKEN_WIRES.name)) is not None:
        broken[cables_of(p, table)] = table.values("broken") > 0
    return Grout.of(p, holes[0], holes[1], holes[2], broken)


def evidence_of(p: GirderParameters, survey: Survey) -> Evidence:
    load = survey.get(SURVIVED_LOAD.name)
    survived = None if load is None else float(load.values("moment").max())
    if (table := survey.get(BROKEN_WIRES.name)) is None:
        return Evidence(grout_of(p, survey), survived=survived)
    cables, broken = cables_of(p, table), _counted(p, table)[1]
    for row, cable in enumerate(cables):
        if cable in cables[:row]:
            raise table.error(row, f"{p.cables[cable]} is counted twice. Keep its latest count only.")
        if broken[row] and p.stated_levels[cable] == 0:
            cure = "Give its level there, or write unknown."
            raise table.error(
                row, f"{p.cables[cable]} has broken wires, but cable_levels calls it sound. {cure}"
            )
    today, found = np.ones((len(p.cables), p.counts)), np.zeros(len(p.cables))
    today[cables], found[cables] = _finding_chances(p, table)[np.arange(len(table)), :, broken], broken
    return Evidence(grout_of(p, survey), today @ p.breaks_by_today.T, found, survived, today)


def _observe_class(table: Table, chances: Tensor, classes: NDArray) -> None:
    chances = chances + _SLIP
    chances /= chances.sum(axis=-1, keepdims=True)
    pm.Categorical(table.kind.name, chances, observed=shared(classes, "int64"), dims=row_dim(table))


def observe_levels(structure: GirderVariables, table: Table) -> None:
    """A hole shows another place than the section, and its pits may be misjudged."""
    p = structure.parameters
    scatter = shared(np.hypot(p.pit_depth_variation, p.judgement_error))
    judged = structure.level_chances(scatter, structure.unknown)
    if p.has_clock and (wait := table.values(WAIT, 0).max()):  # a planned hole will see deeper pits
        middles = shared(np.array([0.1, 1.8, 1.7, 1.15, 1.15]) * [p.sound_pit_depth, *p.level_limits])
        depth = pt.switch(structure.unknown, structure.pit_depth, middles[structure.stated])
        growth = pm.modelcontext(None)["pit_growth"] * shared(wait) * (depth >= structure.limits[0])
        judged = cable_states.level_chances(depth * (1 + growth), structure.limits, scatter)
    _observe_class(table, judged[shared(cables_of(p, table), "int64")], levels_of(p, table))


def observe_fractures(structure: GirderVariables, table: Table) -> None:
    """Eq. 3 gives the chance that each tested wire breaks."""
    stress, peak = shared(table.values("stress")), on_peak(table)
    hazard = structure.on_mean.hazard(stress)
    if peak.any():
        hazard = pt.switch(shared(peak, "bool"), structure.on_peak.hazard(stress), hazard)
    hazard += 1e-300
    tested, broken = (shared(table.values(name), "int64") for name in ("tested", "broken"))
    log_odds = hazard + pt.log1mexp(-hazard)
    pm.Binomial(table.kind.name, tested, logit_p=log_odds, observed=broken, dims=row_dim(table))


def observe_breaks(structure: GirderVariables, table: Table) -> None:
    p = structure.parameters
    broken = structure.states.reshape((len(p.cables), len(LEVELS), p.counts)).sum(axis=1)
    of_row = broken[shared(cables_of(p, table), "int64")]
    _observe_class(
        table,
        (of_row[..., None] * shared(p.breaks_by_today @ _finding_chances(p, table))).sum(axis=1),
        _counted(p, table)[1],
    )


def observe_strengths(structure: GirderVariables, table: Table) -> None:
    observe_strength_ratios(table, structure.ratio, structure.parameters.strength_test_error)


def _prior_trend(p: GirderParameters, grout: Grout) -> Trend:
    if grout.sealed.any():
        stated = p.cable_levels or (UNKNOWN,) * len(p.cables)
        p = p.replace(cable_levels=np.where(grout.sealed, LEVELS[0], stated).tolist())
    belief = Belief.prior(p.bare(), seed=0, count=256)
    girders = simulate(p, belief, Setting.of(p, belief), 1024)
    return Trend.of(girders) if p.fracture_ended else Trend(*np.reshape(girders.unbroken, (2, 1)))


def observe_survival(
    p: GirderParameters, structure: GirderVariables, steel: Tensor, bond: Tensor, evidence: Evidence
) -> Tensor:
    """Only the greatest load counts, since the same girder carried them all. Returns its chance."""
    trend, steel = _prior_trend(p, evidence.grout), steel if p.fracture_ended else 1.0
    unbonded = bond * shared(trend.moment)
    ratio = structure.ratio.typical
    sd = (
        unbonded * pt.sqrt(structure.ratio_sd**2 + (ratio * shared(np.maximum(trend.scatter, 0.01))) ** 2) + 1
    )
    survives = (
        steel * normal_cdf((ratio * unbonded - structure.dead - shared(evidence.survived or 0.0)) / sd)
    ).sum()
    observe_survived(p=(chance := _SLIP + (1 - 1e-6) * survives))
    return chance


OBSERVERS = {
    "cable_inspection": observe_levels,
    "fracture_test": observe_fractures,
    "broken_wires": observe_breaks,
    "strength_test": observe_strengths,
}
