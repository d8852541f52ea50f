"""What holds for every model."""

import pickle

import numpy as np
import pytest

from kaburi.inference import InputError, simulator
from kaburi.inference.posterior.latent import Latent
from kaburi.models import MODELS, Chloride, model_class
from kaburi.models.common.graph.roles import in_scope
from kaburi.models.common.parameters.declaration import PRESETS
from kaburi.studies import new
from kaburi.studies.files.reading import read_study, study_model, study_tables


@pytest.fixture(params=MODELS)
def example(request, tmp_path):
    path = new(request.param, tmp_path)
    study = read_study(path)
    model = study_model(study, path)
    return model, study_tables(study, path, model)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("preset", PRESETS)
def test_every_default_says_where_it_is_from(name, preset):
    model = model_class(name)(preset)
    for parameter in model.parameters():
        origin = model.provenance(parameter)
        assert origin.source in ("paper", "derived", "calibrated", "assumed") and origin.note, parameter
    assert "g" in model.build().named_vars
    assert pickle.loads(pickle.dumps(model)) == model


def test_the_prior_is_the_same_with_and_without_data(example):
    model, tables = example
    names = in_scope(model.build(), "structure")
    without, with_data = (simulator(model.build(*given), names).sample(64, 1) for given in ((), tables))
    for name in names:
        np.testing.assert_array_equal(without[name], with_data[name])


def test_models_built_apart_share_compiled_code(example):
    model, tables = example
    assert Latent(model.build(*tables)).key == Latent(model.build(*tables)).key


def test_a_model_is_immutable():
    model = Chloride(design_cover="7 cm")
    with pytest.raises(AttributeError, match="replace"):
        model.design_cover = 3
    assert model.replace(age=5).design_cover.mean == 70
    assert model.age == 0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"design_covr": "7 cm"}, "Did you mean 'design_cover'"),
        ({"design_cover": 7}, "design_cover.*no unit"),
        ({"design_cover": "-7 cm"}, "design_cover.*impossible"),
        ({"diffusion": "1 cm/s"}, "diffusion.*does not convert"),
        ({"diffusion": {"dist": "normal", "mean": "1 mm^2/yr", "cov": 5}}, "outside the possible range"),
        ({"age": 120}, "service_life"),
        ({"service_life": "1e9 yr"}, "at most 500"),
        ({"age": 30, "past_repairs": [1998]}, "calendar years"),
        ({"preset": "papers"}, "Did you mean 'paper'"),
    ],
)
def test_bad_parameters_name_the_place_and_the_cure(values, message):
    with pytest.raises(InputError, match=message):
        Chloride(**values)
