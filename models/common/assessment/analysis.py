"""One question about one structure. It owns every result, and computes each on first use."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_observations

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.garbage import rare_collections
from kaburi.inference.posterior.diagnostics import ConvergenceWarning
from kaburi.inference.posterior.latent import has_data, informed_variables
from kaburi.inference.posterior.sampler import DEFAULTS
from kaburi.inference.posterior.traces import renamed
from kaburi.inference.posterior.updating import Sampled, adopted, completed, posterior_key, sample
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.decision import Decision, decide
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.assessment.first_screen import first_screen
from kaburi.models.common.assessment.results import Assessment
from kaburi.models.common.assessment.risk import Risk
from kaburi.models.common.data.survey import PLANNED, Survey
from kaburi.models.common.data.table import Table
from kaburi.models.common.data.zones import with_few_others, zone_names
from kaburi.models.common.graph.copying import OUTER, links_in
from kaburi.models.common.graph.extension import Extension, as_alone, member_names
from kaburi.reports.document import Verdict
from kaburi.reports.formatting import series

MAX_DRAWS = 200_000  # in all chains: the chloride model needs 45 kB for each
MAX_PREDICTIONS = 40_000_000  # readings × draws: three such arrays are held, of 8 bytes an entry


class Analysis[M: Definition]:
    """A structure with its data. No answer depends on which others were asked for before it.

    Parameters
    ----------
    model
        One of ``kaburi.models``, with the structure's parameters.
    *tables
        Inspection data, from ``read``. Without any, the prior is analysed.
    trace
        Draws to use in place of sampling. They are refused unless they are of this model and these data.
    pymc_model
        The model's ``build`` of those tables, with your own likelihoods, interventions or hierarchy.
    seed
        The same seed gives the same numbers.
    **sampler
        ``draws``, ``tune``, ``chains`` and ``target_accept``, as for ``update``.

    Examples
    --------
    >>> from kaburi.models import Carbonation
    >>> wall = Analysis(Carbonation(age=30, design_cover="35 mm", water_cement=0.55))
    >>> wall.decision.status, wall.under(target_beta=-0.5).decision.status
    ('misses', 'meets')
    """

    def __init__(
        self,
        model: M,
        *tables: Table,
        trace: xr.DataTree | None = None,
        pymc_model: pm.Model | None = None,
        seed: int = 0,
        **sampler: Any,
    ) -> None:
        if unknown := sampler.keys() - DEFAULTS.keys():
            raise InputError(f"unknown setting '{min(unknown)}'. {suggest(min(unknown), DEFAULTS)}")
        self.model, self.tables, self.seed, self.sampler = model, tables, seed, DEFAULTS | sampler
        self.progress = False  # whether the sampler shows a bar
        self._trace, self._own, self._own_data = trace, pymc_model, True
        self._extended: Analysis[M] | None = None  # another, whose user's additions this one takes over
        if not isinstance(pymc_model, pm.Model | None):
            raise InputError(f"pymc_model is a {type(pymc_model).__name__}. Pass the result of build().")
        if pymc_model is not None and pymc_model.prefix:
            self._own, names = as_alone(pymc_model), member_names(pymc_model)
            self._trace = trace and renamed(trace, names)
        self._parent: Analysis[M] | None = None

    @classmethod
    def of(cls, model: M, belief: Belief) -> "Analysis[M]":
        """From a belief that is already at hand."""
        analysis = cls(model, *belief.survey.values(), seed=belief.seed)
        vars(analysis).update(survey=belief.survey, pymc_model=belief.model, belief=belief, zones={})
        return analysis

    def about(self, model: M, tables: Sequence[Table] | None = None) -> "Analysis[M]":
        """Another question, which takes from this one whatever still holds for it."""
        other = Analysis(model, *(self.tables if tables is None else tables), seed=self.seed, **self.sampler)
        if tables is None:
            other._parent = self
        # No tables at all, or a planned inspection's, ask for the structure before any of its data.
        other._own_data = self._own_data and (tables is None or any(x.source != PLANNED for x in tables))
        other._extended = self if self._own else self._extended
        return other

    def under(self, /, **changes: Any) -> "Analysis[M]":
        """With other parameters. Another price or target reuses the simulation, and a prior that no data
        bear on reuses the posterior."""
        return self.about(self.model.replace(**changes))

    def _parent_with_same_graph(self) -> "Analysis[M] | None":
        return self._parent if self._parent and self.model.same_graph(self._parent.model) else None

    @cached_property
    def survey(self) -> Survey:
        """The tables as the model uses them."""
        if parent := self._parent_with_same_graph():
            return parent.survey
        return with_few_others(self.model.survey(*self.tables), self.model.own_zone)

    @cached_property
    def pymc_model(self) -> pm.Model:
        if parent := self._parent_with_same_graph():
            return parent.pymc_model
        if self.extension:
            return self.extension.own
        model = self.model.built(self.survey)
        if self._extended and (extension := self._extended.extension):
            return extension.onto(model, data=self._own_data)
        for link in links_in(model).values():
            if (
                link.model
                and has_data(link.model.root)
                and link.variable in informed_variables(link.model.root)
            ):
                raise InputError(
                    f"the enclosing model has data on '{link}', which would be left out. Build the structure "
                    "there with name=, and pass what build returns as pymc_model."
                )
        return model

    @cached_property
    def extension(self) -> Extension | None:
        """What the user has changed in the PyMC model, once it is known that the analysis can follow it."""
        return Extension(self._own, self.model.built(self.survey)) if self._own else None

    @cached_property
    def _sampled(self) -> Sampled:
        model, parent = self.pymc_model, self._parent
        if self._trace is not None:
            return adopted(model, self._trace)
        if parent and not parent.zones and posterior_key(model) == posterior_key(parent.pymc_model):
            return parent._sampled
        return sample(model, self.seed, progress=self.progress, **self.sampler)

    def _check_size(self) -> None:
        readings = sum(map(np.size, find_observations(self.pymc_model).values()))
        draws = self.sampler["draws"] * self.sampler["chains"]
        if draws > MAX_DRAWS:
            raise InputError(
                f"[sampler] draws times chains is {draws:,}, over the limit of {MAX_DRAWS:,}. Lower them."
            )
        if readings * draws > MAX_PREDICTIONS:
            raise InputError(
                f"{readings:,} readings times {draws:,} draws is over the limit of {MAX_PREDICTIONS:,}. "
                "Lower [sampler] draws, or assess each structure apart with `kaburi portfolio`."
            )

    @cached_property
    def belief(self) -> Belief:
        """The posterior, or without data the prior."""
        if parent := self._parent_with_same_graph():
            return parent.belief
        self._check_size()
        model = self.pymc_model
        if not has_data(model) and "posterior" not in getattr(self._trace, "children", ()):
            return Belief.prior(model, self.seed, names=self.model.unknowns(model, {}))
        trace = completed(model, self._sampled, self.seed, predictive=False, keep=self.model.stored(model))
        return Belief.posterior(model, self.model.unknowns(model, self.survey), trace, self.survey, self.seed)

    @property
    def trace(self) -> xr.DataTree:
        """All of ArviZ's groups, for the zone of the headline."""
        belief = self.leading.belief
        if belief.updated:
            return belief.predictions
        nothing = Sampled({}, self.sampler["chains"], self.sampler["chains"] * self.sampler["draws"])
        return completed(
            belief.model, nothing, self.seed, predictive=True, keep=self.model.stored(belief.model)
        )

    @cached_property
    def prior(self) -> "Analysis[M]":
        """The same structure before its data."""
        if not (self.zones or has_data(self.pymc_model)):
            return self
        if self.zones or (self.survey and self.model.limit_state_holds_data(self.survey)):
            return self.about(self.model, ())
        return Analysis.of(self.model, Belief.prior(self.pymc_model, self.seed))

    @cached_property
    def zones(self) -> dict[str, "Analysis[M]"]:
        """One for each zone that the tables name, unless the model is of one zone already."""
        names, own = zone_names(*self.survey.values()), self.model.own_zone
        if names and own is not None and own.casefold() not in map(str.casefold, names):
            raise InputError(f"parameter 'zone': no row is of '{own}'. {suggest(own, names)}")
        if own is not None or not names:
            return {}
        if self._trace is not None or self._own:
            raise InputError(
                f"each zone ({', '.join(names)}) has a model and a posterior of its own, so one trace or "
                "pymc_model can't serve. Build, sample and assess model.in_zone(name)."
            )
        parents = self._parent.zones if self._parent else {}
        return {name: parents.get(name, self).about(self.model.in_zone(name)) for name in names}

    @property
    def leading(self) -> "Analysis[M]":
        """That of the worst zone, which gives the headline."""
        return min(self.zones.values(), key=lambda zone: zone.assessment.headline.beta, default=self)

    @cached_property
    @rare_collections()
    def assessment(self) -> Assessment:
        if self.zones:
            zones = {name: replace(zone.assessment, zones={}) for name, zone in self.zones.items()}
            problems = (f"Zone {name}: {text}" for name, zone in zones.items() for text in zone.problems)
            return replace(self.leading.assessment, zones=zones, problems=tuple(problems), analysis=self)
        p, belief = self.model, self.belief
        found = p.evaluate(belief)
        found = replace(
            found,
            parameters=p.typical_values(belief),
            warnings=p.cautions() + found.warnings + self._interventions(),
            problems=belief.diagnostics.problems + found.problems,
            analysis=self,
        )
        if p.own_zone is None or not zone_names(*self.survey.values()):
            return found
        headline = replace(found.headline, measure=f"{found.headline.measure}, in zone {p.own_zone}")
        return replace(found := replace(found, headline=headline), zones={p.own_zone: found})

    def _interventions(self) -> tuple[str, ...]:
        replaced = [x for x in (self.extension.replaced if self.extension else ()) if not x.startswith(OUTER)]
        text = (
            f"pymc_model replaces {series(replaced or [''])}. The verdict, the advice and the costs follow "
            "that; the table of assumptions, and what a code works out from the parameters, do not."
        )
        return (text,) if replaced else ()

    @cached_property
    def risk(self) -> Risk:
        """Pf and cost by draw and action, without the rest of an assessment."""
        return self.leading.model.outcomes(self.leading.belief)

    @cached_property
    @rare_collections()
    def decision(self) -> Decision:
        return decide(self.model, self.assessment)

    @property
    def verdict(self) -> Verdict:
        return first_screen(self.model, self.assessment, self.decision)

    def warn_of_problems(self) -> None:
        for each in self.zones.values() or [self]:
            if problems := each.belief.diagnostics.problems:
                text = f"The posterior has not converged. {' '.join(problems)}"
                warnings.warn(text, ConvergenceWarning, stacklevel=3)

    def __repr__(self) -> str:
        return f"<Analysis of {self.model.name} with {', '.join(self.survey) or 'no data'}>"
