"""Prior sensitivity: whether the verdict or the chosen plan would change under other reasonable priors."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

from kaburi.inference.errors import InputError, abridged, suggest
from kaburi.inference.sensitivity.outcomes import beta_of
from kaburi.inference.sensitivity.priors import LIKELIHOOD, Row, as_frame
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.assessment.variations import (
    PriorStudy,
    Variation,
    shifted,
    with_family,
    with_mean,
    with_spread,
)
from kaburi.models.common.parameters.priors import FAMILIES, Prior
from kaburi.models.common.parameters.units import magnitude
from kaburi.reports.document import Block, Grid, Section
from kaburi.reports.formatting import figures, index
from kaburi.reports.tornado_chart import tornado
from kaburi.studies.chapters.chapter import Case, Chapter, answer_cells, row_summary
from kaburi.studies.files import schema
from kaburi.studies.files.reading import located

_NAMED = 3


def _swept(model: Model, sweep: schema.Sweep) -> Iterator[Variation]:
    name, declared = sweep.parameter, model.parameters()
    if name not in declared:
        raise InputError(f"unknown parameter '{name}'. {suggest(name, declared)}")
    parameter, prior = declared[name], getattr(model, name)
    yield from (
        Variation(name, parameter.show(getattr(model.replace(**{name: value}), name)), {name: value})
        for value in sweep.values
    )
    if (sweep.mean and (not isinstance(prior, Prior) or prior.link)) or (
        (sweep.spread or sweep.family) and not _is_uncertain(prior)
    ):
        raise InputError(
            f"'{name}' is not a distribution here. Give it one, or sweep it with values = [...]."
        )
    for mean in sweep.mean:
        yield Variation(name, f"mean {mean}", {name: with_mean(prior, magnitude(mean, parameter.unit))})
    for factor in sweep.spread:
        yield Variation(name, f"spread × {factor:g}", {name: with_spread(prior, factor)})
    for family in sweep.family:
        if family not in FAMILIES:
            raise InputError(f"unknown distribution '{family}'. {suggest(family, FAMILIES)}")
        yield Variation(name, family, {name: with_family(prior, family)})


def _is_uncertain(value: object) -> bool:
    return isinstance(value, Prior) and not (value.fixed or value.link)


def asked_variations(model: Model, settings: schema.SensitivitySettings) -> list[Variation]:
    """The study's own alternatives and sweeps, checked, so that a slip is found before any sampling."""
    variations = [Variation("alternative", label, values) for label, values in settings.alternatives.items()]
    with located("[[sensitivity.sweep]]"):
        variations += [variation for sweep in settings.sweep for variation in _swept(model, sweep)]
    if len(variations) > schema.MAX_VARIATIONS:
        raise InputError(
            f"[sensitivity] asks for over {schema.MAX_VARIATIONS} variations, the limit. Ask for fewer."
        )
    for group, label, values in variations:
        with located(f"[sensitivity], {group} '{label}'"):
            model.replace(**values)
    return variations


def _shifts(model: Model, owners: Collection[str], size: float) -> tuple[list[Variation], list[str]]:
    variations, impossible = [], []
    for name, prior in model.movable_priors().items():
        if size and name.rpartition(".")[2] in owners:
            for step in (-size, size):
                label, values = f"moved {step:+g} sd", {name: shifted(prior, step)}
                try:
                    model.varied(**values)
                    variations.append(Variation(name, label, values))
                except InputError:
                    impossible.append(f"{name} {label}")
    return variations, impossible


def _in_words(model: Model, row: Row) -> Row:
    if row.power is None:
        return replace(row, group=model.label(row.group))
    weaker = row.power < 1
    if row.group == LIKELIHOOD:
        return replace(row, group="the data", label=f"{row.label}: {'doubted' if weaker else 'trusted more'}")
    return replace(
        row, group=model.label(row.group), label=f"{row.label}: {'wider' if weaker else 'narrower'} prior"
    )


def _name(row: Row) -> str:
    return row.label if row.group == "alternative" else f"{row.group} ({row.label.rpartition(': ')[2]})"


def _some(rows: list[Row]) -> str:
    return abridged(map(_name, rows), _NAMED)


def _beta_if_kept(base: Row, row: Row) -> float | None:
    """With the plan that is advised as the priors stand, where that is a work."""
    plan, own = base.answer.decision, base.answer.pf_by_action
    if plan not in own or own[plan] > 0.95 * base.answer.pf or plan not in row.answer.pf_by_action:
        return None
    return None if row.method == "unreliable" else float(beta_of(row.answer.pf_by_action[plan]))


def _works(row: Row) -> str | None:
    """Its best plan, without the ages."""
    plan = row.answer.decision
    return re.sub(r"\b\d+\b", "", plan) if plan and re.search(r"ages? \d", plan) else plan


def _sentence(
    base: Row, rows: list[Row], target: float, cost_unit: str, advised: bool
) -> tuple[str, bool, bool]:
    """What changes, and whether the verdict and the plan do. The plan is named only if it is ``advised``."""
    usable = [row for row in rows if row.method != "unreliable"]
    if not usable:
        return "Prior sensitivity: the draws are too few for any variation to be judged.", False, False
    betas = [row.answer.beta for row in (base, *usable)]
    text = (
        f"Prior sensitivity: over {len(usable)} variations β runs from {index(min(betas))} to "
        f"{index(max(betas))}."
    )
    flips = [row for row in usable if (row.answer.beta >= target) != (base.answer.beta >= target)]
    side = "above" if base.answer.beta >= target else "below"
    text += f" It crosses the target with {_some(flips)}." if flips else f" It stays {side} the target."
    plan = base.answer.decision if advised else None
    others = [row for row in usable if row.answer.decision != base.answer.decision]
    if plan and not others:
        text += f" The best plan ({plan}) holds in all."
    elif plan:
        regret = max((row.answer.regret or {}).get(plan, 0) for row in others)
        cost = (
            f"; keeping it would cost at most {figures(regret, 2)} ({cost_unit}) more" if regret > 0 else ""
        )
        if unlike := [row for row in others if _works(row) != _works(base)]:
            text += f" The best plan ({plan}) changes with {_some(unlike)}{cost}."
        else:
            ages = [int(re.findall(r"ages? (\d+)", row.answer.decision or "")[0]) for row in (base, *others)]
            first = (
                f"they start at age {min(ages)} to {max(ages)}" if len(set(ages)) > 1 else "a later one moves"
            )
            text += f" The works of the best plan ({plan}) stay the best, but {first}{cost}."
        kept = {beta: row for row in usable if (beta := _beta_if_kept(base, row)) is not None}
        if kept and min(kept) < target:
            text += f" If it is kept, β is at worst {index(min(kept))}, with {_name(kept[min(kept)])}."
    if len(usable) < len(rows):
        text += f" Another {len(rows) - len(usable)} could not be judged."
    return text, bool(flips), bool(others)


def _grid(base: Row, rows: list[Row]) -> Grid:
    def notable(row: Row) -> bool:
        moved = abs(row.answer.beta - base.answer.beta) >= 0.02 or row.answer.decision != base.answer.decision
        return moved or row.method == "unreliable" or not row.label.startswith(("power ", "moved "))

    def how(row: Row) -> str:
        if row.method == "reweighted":
            return f"reweighted, k {row.pareto_k:.2f}, ESS {row.ess:,.0f}"
        return (
            f"could not be judged, k {figures(row.pareto_k, 2)}" if row.method == "unreliable" else row.method
        )

    def cells(row: Row) -> list[str]:
        beta, pf, plan = answer_cells(row)
        kept = _beta_if_kept(base, row)
        none_left = row.method != "unreliable" and row.answer.pf_by_action and not row.answer.decision
        plan = "none of those compared" if none_left else plan
        return [beta, pf, *["–" if kept is None else index(kept)] * has_work, plan]

    shown, has_work = [row for row in rows if notable(row)], _beta_if_kept(base, base) is not None
    return Grid(
        caption=f"The plan behind β is held as stated. {len(rows) - len(shown)} variations that move β by "
        "less than 0.02 and keep the best plan are only in summary.json."
        + " The advised plan is the cheapest within the target, so it has little to spare."
        * has_work,
        header=["Varied", "How", "β", "Pf", *["β with the advised plan"] * has_work, "Best plan", "Method"],
        rows=[
            [base.group, "", *cells(base), ""],
            *([r.group, r.label, *cells(r), how(r)] for r in shown),
        ],
    )


def _prices(case: Case) -> list[Block]:
    """Prices move no draw, so each change is only a new choice on the same spots."""
    rows = [
        [label, model.outcomes(case.belief).advice("").name or "none suffices"]
        for label, values in case.analysis.model.price_changes().items()
        for model in [case.analysis.model.replace(**values)]
    ]
    return [Grid(title="With other prices", header=["Varied", "Best plan"], rows=rows)] if rows else []


def sensitivity_chapter(case: Case) -> Chapter:
    settings, assessment = case.settings.sensitivity, case.assessment
    if not settings.enabled:
        return Chapter()
    model, target, study = assessment.model, assessment.headline.target_beta, PriorStudy(case.analysis)
    shifts, impossible = _shifts(model, study.owners if settings.shift else (), settings.shift)
    variations = [*shifts, *asked_variations(model, settings)]
    rows = [*study.powers(settings.powers), *study.rows(variations, refit=settings.refit)]
    if not rows:
        return Chapter()
    base, exact = study.base, rows
    rows = [_in_words(model, row) for row in exact]
    unit, advised = assessment.outcomes.cost_unit, case.analysis.decision.advice is not None
    sentence, verdict_changes, plan_changes = _sentence(base, rows, target, unit, advised)
    blocks: list[Block] = [sentence]
    if abs(beta_of(base.answer.pf) - assessment.headline.beta) > 0.1:
        blocks.append(
            "These figures come from the plain draws, which resolve this Pf less well than the headline does."
        )
    if any(row.method != "unreliable" for row in rows):
        blocks.append(tornado(as_frame([base, *rows]), target))
    blocks += [_grid(base, rows), *_prices(case)]
    blocks += [f"Not tried, as they leave the possible range: {', '.join(impossible)}."] if impossible else []
    summary = {
        "verdict_changes": verdict_changes,
        "plan_changes": plan_changes,
        "rows": list(map(row_summary, [base, *exact])),
    }
    return Chapter(
        [Section(title="Prior sensitivity", blocks=blocks)],
        {"sensitivity": summary},
        (sentence,),
        verdict_changes,
    )
