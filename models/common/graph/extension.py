"""What a PyMC user does to a model: nest it, observe fresh spots, add to it and intervene in it."""

from collections.abc import Hashable, Sequence
from typing import Any

import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.graph.graph_key import fingerprint
from kaburi.inference.posterior.latent import informed_variables
from kaburi.models.common.graph.copying import OUTER, add_copy, constants_for, copied, in_order, links_in
from kaburi.models.common.graph.densities import Tensor
from kaburi.models.common.graph.roles import declare, role_of


def nested(model: pm.Model, name: str) -> pm.Model:
    """Add the model to the one in context, with ``name::`` before its variables and dims."""
    outer = pm.Model.get_context(error_if_none=False)
    if outer is None:
        raise InputError(
            "name= adds the structure to an enclosing model: call build inside `with pm.Model():`."
        )
    if any(x.startswith(f"{outer.name_for(name)}::") for x in outer.root.named_vars):
        raise InputError(f"the enclosing model has a structure '{name}' already. Give each its own name.")
    theirs = {x: link.variable for x, link in links_in(model).items()}
    if strangers := [
        theirs[rv].name for rv in model.free_RVs if rv in theirs and theirs[rv] not in outer.root.basic_RVs
    ]:
        raise InputError(f"'{strangers[0]}' is a variable of another model. Make it in the enclosing one.")
    return copied(model, pm.Model(name), replace=constants_for(model) | theirs)


def member_names(member: pm.Model) -> dict[str, str]:
    """For the whole of a hierarchy: the names by which one nested structure stands as if it were alone."""
    prefix, names = f"{member.prefix}::", [*member.root.named_vars, *member.root.coords]
    return {
        x: x.removeprefix(prefix) if x.startswith(prefix) else OUTER + x.replace("::", "_") for x in names
    }


def as_alone(member: pm.Model) -> pm.Model:
    """The whole hierarchy, with all its data, as a model of one of its structures."""
    names = member_names(member)
    model = copied(member.root, rename=names.__getitem__)
    for name in (name for name in member.root.named_vars if "::" in name and names[name].startswith(OUTER)):
        declare(model[names[name]], scope="data")
    return model


def _spot_variables(model: pm.Model, variables: Sequence[Tensor]) -> list[Tensor]:
    above = set(ancestors(variables))
    return [rv for rv in model.free_RVs if rv in above and role_of(rv).scope == "spot"]


def spots(model: pm.Model, names: str | Sequence[str], count: int, *, label: str = "spots") -> Any:
    """Add fresh spots of the same structure to a model, for a likelihood of your own.

    Parameters
    ----------
    model
        From a model's ``build``.
    names
        A variable that varies from spot to spot, such as "initiation_age", or several of them.
    count
        How many spots. Each has its own local values, and all share the structure's.
    label
        Starts the names of the new variables. Give each call on one model its own.

    Returns
    -------
    TensorVariable or list
        For each name, its values at those spots, which are a new first axis.

    Examples
    --------
    >>> from kaburi.models import Chloride
    >>> spots(Chloride().build(), "initiation_age", 10)
    spots_initiation_age
    """
    if isinstance(names, str):
        return spots(model, [names], count, label=label)[0]
    for name in names:
        if model.name_for(name) not in model.named_vars:
            raise InputError(f"the model has no variable '{name}'. {suggest(name, model.named_vars)}")
        if model.name_for(f"{label}_{name}") in model.named_vars:
            raise InputError(f"the model has spots labelled '{label}' already. Give these another label.")
        if not _spot_variables(model, [model[name]]):
            raise InputError(f"'{name}' has one value for the whole structure. Use model['{name}'] as it is.")
    if count < 1 or count != int(count):
        raise InputError(f"count is {count}. Give a whole number of spots, 1 or more.")
    sources, fresh = [model[name] for name in names], {}
    for rv in _spot_variables(model, sources):
        many = model.register_rv(
            change_dist_size(rv, (int(count),), expand=True), f"{label}_{model.name_of(rv.name)}"
        )
        fresh[rv] = declare(many, scope="data", owner=role_of(rv).owner, repeats=model.name_of(rv.name))
    return [
        pm.Deterministic(f"{label}_{name}", x, model)
        for name, x in zip(names, vectorize_graph(sources, fresh), strict=True)
    ]


def _signature(model: pm.Model, variable: Tensor) -> Hashable:
    """What a variable is made of, back to the named variables on which it depends."""
    others = {x: x.name for x in model.named_vars.values() if x is not variable}
    # A Deterministic is a second name for its expression, and after pm.do it is the only one.
    views = [x for x in others if x.owner and isinstance(x.owner.op, ViewOp)]
    own = variable.owner.inputs if variable.owner and len(variable.owner.inputs) == 1 else ()
    others = {x.owner.inputs[0]: x.name for x in views if x.owner.inputs[0] not in own} | others
    data = [model.rvs_to_values[variable]] if variable in model.observed_RVs else []
    parts = set[Hashable]()
    for x in ancestors([variable, *data], others):
        if x in others:
            parts.add(others[x])
        elif x.owner:
            parts.add(str(getattr(x.owner.op, "scalar_op", "")))
        elif not isinstance(x.type, RandomType) and getattr(x, "dtype", "").startswith("float") | (x in data):
            parts.add(fingerprint(x.data if isinstance(x, Constant) else x.get_value()))
    return frozenset(parts - {""})


class Extension:
    """What a user has added to the model that ``build`` gave, and has replaced in it."""

    def __init__(self, own: pm.Model, built: pm.Model) -> None:
        self.own, usual = own, copied(built, replace=constants_for(built))
        if missing := [
            name
            for name in usual.named_vars
            if name not in own.named_vars and usual[name] not in usual.free_RVs
        ]:
            raise InputError(
                f"pymc_model has no '{missing[0]}'. Build it from these same parameters and tables, "
                "and leave nothing out."
            )
        self.added = [name for name in own.named_vars if name not in usual.named_vars]
        self.replaced = [
            name
            for name, x in usual.named_vars.items()
            if name in own.named_vars
            and not name.startswith(OUTER)
            and _signature(own, own[name]) != _signature(usual, x)
        ]
        self.replaced += [
            name for name in usual.named_vars if name.startswith(OUTER) and name in own.named_vars
        ]
        for name in self.replaced:
            if usual[name] in usual.observed_RVs:
                raise InputError(f"pymc_model has other {name} data. Pass the tables that it was built from.")
            if _spot_variables(usual, [usual[name]]):
                raise InputError(
                    f"in pymc_model '{name}' is not what these parameters give, and the advice could not "
                    "follow it. Build it from the same parameters; for another law, override own_law. For a "
                    "limit state of your own, use run(pymc_model, target_beta=…, limit_state=NAME)."
                )
        if local := [rv.name for rv in informed_variables(own) if role_of(rv).scope == "spot"]:
            raise InputError(
                f"a likelihood in pymc_model depends on '{local[0]}', so all its readings are of the one "
                "spot that stands for any. Observe kaburi.spots(model, NAME, count) instead."
            )
        for name, variable in usual.named_vars.items():  # pm.do drops the tags of Deterministics
            if name in own.named_vars and name not in self.replaced and hasattr(variable.tag, "role"):
                own[name].tag.role = variable.tag.role

    def onto(self, built: pm.Model, *, data: bool = True) -> pm.Model:
        """The same additions and replacements in another build, with or without the user's own ``data``."""
        model, own, new = pm.Model(model=None), self.own, dict[Any, Any]()
        theirs = {*self.added, *self.replaced}
        if not data:
            theirs -= {x.name for x in (*own.observed_RVs, *own.potentials)}
        entered = set[str]()

        def add(name: str) -> Tensor:
            if name not in model.named_vars:
                source = own if name in theirs or name not in built.named_vars else built
                if name in entered:
                    raise InputError(
                        f"the changes in pymc_model can't be made under other parameters, at '{name}'."
                    )
                entered.add(name)
                _add(source, name)
            return model[name]

        def _add(source: pm.Model, name: str) -> None:
            old, named = source[name], {x for x in source.named_vars.values() if x.name != name}
            if source is own and (origin := self._spots_of(name)):
                fresh = {add(of): add(rv) for of, rv in origin[1].items()}
                pm.Deterministic(name, vectorize_graph(add(origin[0]), fresh), model)
                return
            values = [source.rvs_to_values[old]] if old in source.observed_RVs else []
            for parent in [x for x in ancestors([old, *values], named) if x in named]:
                new[parent] = add(parent.name)
            add_copy(source, old, model, new)

        for name in (*built.named_vars, *(x.name for x in in_order(own) if x.name in theirs)):
            add(name)
        return model

    def _spots_of(self, name: str) -> tuple[str, dict[str, str]] | None:
        """For a result of ``spots``: the variable that it repeats, and the new names of that one's scores."""
        own = self.own
        scores = {rv.name: role_of(rv).repeats for rv in own.free_RVs if role_of(rv).repeats}
        for score, source in scores.items():
            label = score.removesuffix(source)
            if (
                name.startswith(label)
                and (origin := name.removeprefix(label)) in own.named_vars
                and name not in scores
            ):
                return origin, {of: rv for rv, of in scores.items() if rv == label + of}
        return None
