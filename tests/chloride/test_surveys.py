"""Half-cell, resistivity and delamination surveys. The data are simulated, but for FHWA's deck and slabs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulated_fields import STEP, grid, table_of

from kaburi.inference import simulator
from kaburi.inference.errors import InputError
from kaburi.inference.graph.densities import pointwise_log_density
from kaburi.models import Analysis, Beam, Chloride, Multistate
from kaburi.models.chloride.surveys import grids, maps
from kaburi.models.common.assessment.belief import Belief, sobol_normals
from kaburi.models.common.assessment.evidence import checks_of
from kaburi.reports.charts import figure
from kaburi.reports.document import Chart
from kaburi.studies import read

AGE = 30
DECK = Chloride(age=AGE, service_life=50, design_cover="50 mm", bar_diameter="19 mm")


def table(kind, columns):
    return read(pd.DataFrame({"age (yr)": AGE} | columns), kind)


def spread(median):
    return {"dist": "lognormal", "median": median, "log_sd": 0.7}


def corroding(belief):
    """Each draw's share of fresh spots that have started, which owes nothing to the likelihood's lines."""
    spots = belief.spots(["initiation_age"], 1024)
    return np.concatenate([(each["initiation_age"] <= AGE).mean(axis=1) for each in spots])


def spots_of(frame):
    return grids.visits(DECK, DECK.prepare(table_of(frame)))[0].spots


@pytest.mark.parametrize(
    ("header", "value", "against_cse"),
    [
        ("Potential (mV CSE)", -300, -300),
        ("potential_mV_vs_SCE", -300, -372),
        ("Half-cell potential vs. Ag/AgCl (mV)", -300, -417),
        ("Ecorr (V vs Cu/CuSO4)", -0.3, -300),
        ("自然電位 (mV vs CSE)", -300, -300),
    ],
)
def test_a_header_names_the_electrode(header, value, against_cse):
    prepared = DECK.prepare(table("half_cell", {header: [value]}))
    assert prepared.values(grids.CSE) == pytest.approx([against_cse])
    assert not prepared.warnings


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"potential (mV)": [-300], "electrode": "zinc"}, "row 1: 'zinc' is no known electrode"),
        ({"potential (mV)": [-300], "electrode": "Ag/AgCl 0.5 M KCl"}, "no known electrode"),
        ({"potential (mV CSE)": [-300], "electrode": "SCE"}, "the header says CSE"),
        ({"potential (mV CSE)": [120, 380, 450]}, "change the readings' sign"),
        ({"potential (mV CSE)": [-0.12, -0.38, -0.45]}, "in volts"),
    ],
)
def test_potentials_that_would_mislead_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        DECK.prepare(table("half_cell", columns))


def test_an_unnamed_electrode_is_said():
    assert "no electrode" in DECK.prepare(table("half_cell", {"potential (mV)": [-300]})).warnings[0]


def test_readings_heaped_at_the_top_are_the_meters_ceiling():
    def censored(values, model=DECK):
        return model.prepare(table("resistivity", {"Resistivity (Ω·m)": values})).censoring("resistivity")

    assert list(censored([400, 750, 990, 990, 990])) == [0, 0, 1, 1, 1]
    assert not censored([400, 750, 750, 990, 990]).any()
    assert list(censored([400, 750], DECK.replace(resistivity_ceiling="75 kohm*cm"))) == [0, 1]


def test_the_priors_give_the_odds_of_astm_c876():
    rng, levels = np.random.default_rng(1), np.array([[-200], [-350]])
    active, passive = (
        stats.norm.pdf(levels, *(x.at_score(rng.normal(size=9999)) for x in (mean, DECK.potential_scatter)))
        for mean in (DECK.active_potential, DECK.passive_potential)
    )
    assert active.mean(axis=1) / (active + passive).mean(axis=1) == pytest.approx([0.1, 0.9], abs=0.03)


@pytest.mark.parametrize(("length", "smooth"), [(1, False), (2, True)])
def test_a_grid_is_worth_what_its_share_varies_by(length, smooth):
    rng = np.random.default_rng(2)
    frames = [grid(rng, 0.3, length, smooth=smooth) for _ in range(150)]
    true = 0.3 * 0.7 / np.var([frame["truth"].mean() for frame in frames])
    assert np.median([spots_of(frame) for frame in frames[:12]]) == pytest.approx(true, rel=0.35)


def test_neither_the_order_of_rows_nor_reading_them_twice_adds_to_a_grid():
    frame = grid(np.random.default_rng(3), 0.3, 2)
    assert spots_of(frame.sample(frac=1, random_state=1)) == pytest.approx(spots_of(frame))
    assert spots_of(pd.concat([frame, frame])) == pytest.approx(spots_of(frame), rel=0.25)
    assert spots_of(frame.drop(columns=["x (m)", "y (m)"])) <= grids.MOST_UNPLACED


def test_the_likelihoods_match_direct_simulation():
    potentials = np.array([-700, -450, -300, -150, -20])
    tables = (
        table("half_cell", {"potential (mV CSE)": potentials}),
        table("delamination", {"delaminated (%)": [10, 20], "area (m2)": [300, 100]}),
        table("resistivity", {"resistivity (kohm cm)": ["12", ">99"]}),
    )
    model, bare = DECK.build(*tables), DECK.bare()
    draws = Belief.prior(bare, 1, 4).draws
    own = {"half_cell_passive": -140, "half_cell_active": -400, "half_cell_passive_sd": 50}
    own |= {"half_cell_active_sd": 80, "resistivity_product": 10, "resistivity_log_sd": 0.5}
    given = draws | {name: np.full((4, 1), float(value)) for name, value in own.items()}
    found = pointwise_log_density(model, given, [each.kind.name for each in tables])
    names = ["initiation_age", "time_to_crack", "rate_before_cracking", "rate_after_cracking"]
    draw = simulator(bare, names, given=list(draws))
    normals, passive, active = (
        sobol_normals(2**14, draw.dimension, 1),
        stats.norm(-140, 50),
        stats.norm(-400, 80),
    )
    for i in range(4):
        spots = draw(normals, {name: np.repeat(x[i], len(normals)) for name, x in draws.items()})
        started, cracked = (np.mean(spots[name] <= AGE) for name in names[:2])
        parts = [[x.cdf(-600), *x.pdf(potentials[1:-1]), x.sf(-100)] for x in (passive, active)]
        shares = (np.exp(found["half_cell"][i]) - parts[0]) / np.subtract(parts[1], parts[0])
        assert shares == pytest.approx(np.full(5, shares[0])) and abs(shares[0] - started) < 0.01
        sd = 0.5 / np.sqrt(1 + 400 / 2 / np.pi)
        miss = sd * np.sqrt(-2 * (found["delamination"][i, 0] + np.log(sd * np.sqrt(2 * np.pi))))
        assert miss == pytest.approx(abs(np.arcsin(0.125**0.5) - np.arcsin(cracked**0.5)), abs=0.02)
        law = stats.lognorm(0.5, scale=10 * 9.133 / np.sqrt(spots[names[2]][0] * spots[names[3]][0]))
        assert found["resistivity"][i] == pytest.approx([law.logpdf(12), law.logsf(99)], rel=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        DECK.replace(coating_life="8 yr"),
        *(
            pytest.param(model, marks=pytest.mark.validate)
            for model in (
                *(Chloride(preset, age=AGE) for preset in ("paper", "fib", "life365")),
                DECK.replace(past_repairs=[12]),
            )
        ),
    ],
)
def test_the_active_share_is_that_of_fresh_spots(model):
    built = model.built(model.survey(table("half_cell", {"potential (mV CSE)": [-300]})))
    belief, start = (
        Belief.prior(model.bare(), 1, 32),
        "initiation_after_repair" if model.past_repairs else "initiation_age",
    )
    found = simulator(built, ["half_cell_share"], given=list(belief.draws)).sample(32, 0, belief.draws)
    spots = belief.spots([start], 8192)
    exact = np.concatenate([(each[start] <= AGE - model.last_renewal).mean(axis=1) for each in spots])
    assert np.sqrt(np.mean((found["half_cell_share"][:, 0] - exact) ** 2)) < 0.01


def test_a_patchy_grid_updates_the_share_and_is_mapped():
    frame = grid(np.random.default_rng(4), 0.3, 1, passive=(-60, 50), active=(-340, 60))
    analysis = Analysis(DECK, table_of(frame), seed=1)
    lower, upper = np.quantile(corroding(analysis.belief), (0.05, 0.95))
    assert lower < frame["truth"].mean() < upper
    spots = spots_of(frame)  # 2,000 independent ones would give a width of 0.03
    assert spots < 300 and upper - lower == pytest.approx(2 * 1.645 * np.sqrt(0.21 / spots), rel=0.2)
    assert not checks_of(DECK, analysis.belief).warnings
    (found,) = maps.corrosion_maps(DECK, analysis.belief)
    assert np.mean((found.chances - frame["truth"]) ** 2) < 0.015
    assert (np.diff(found.chances[found.values.argsort()]) <= 1e-12).all()
    cores = found.next_cores(1.0)
    assert len(cores) == 3 and (abs(found.chances[cores] - 0.5) < 0.4).all()
    chart = DECK.sections({"posterior": analysis.assessment})[0].blocks[0]
    surface = Chart.model_validate_json(chart.model_dump_json()).panels[0].surface
    assert np.array(surface.rows).T.ravel() == pytest.approx(frame["potential (mV CSE)"])
    assert surface.x == (-STEP / 2, 79.5 * STEP)
    assert sum(len(axes.images) for axes in figure(chart).axes) == 2


@pytest.mark.validate
def test_a_plainly_sound_grid_raises_no_alarm():
    frame = grid(np.random.default_rng(5), 0, 4, passive=(-90, 45))
    frame.loc[frame["x (m)"] < 15, "potential (mV CSE)"] += 110  # a dry span
    model = DECK.replace(surface_chloride=spread("3 kg/m^3"), diffusion=spread("15 mm^2/yr"))
    analysis = Analysis(model, table_of(frame), seed=1)
    assert np.quantile(corroding(analysis.belief), 0.95) < 0.03
    assert analysis.decision.status == "meets" and not analysis.decision.warnings
    assert not checks_of(model, analysis.belief).warnings


def test_stated_values_that_leave_no_room_for_corrosion_do_not_outvote_a_grid():
    model = DECK.replace(surface_chloride="0.5 kg/m^3", background_chloride="0 kg/m^3", diffusion="5 mm^2/yr")
    model = model.replace(critical_chloride="1.2 kg/m^3", cover_error="0 mm")
    frame = grid(np.random.default_rng(8), 0.4, 2, (12, 8))
    decision = Analysis(model, table_of(frame), seed=1).decision
    assert decision.status == "undecided" and "below −350 mV" in " ".join(decision.reasons)


def test_a_beam_and_a_stock_take_the_surveys():
    tables = (
        table_of(grid(np.random.default_rng(6), 0.3, 1, (6, 4))),
        table("delamination", {"delaminated (%)": [3]}),
        table("resistivity", {"resistivity (kohm cm)": [20]}),
    )
    beam = Beam(age=AGE, service_life=40, annual_live_moment="100 kN*m", chloride={})
    for model in (beam, Multistate.from_chloride(DECK)):
        assert {rv.name for rv in model.build(*tables).observed_RVs} == {x.kind.name for x in tables}


@pytest.mark.validate
def test_a_beam_and_a_stock_map_their_potentials_and_doubt_an_unnamed_electrode():
    frame = grid(np.random.default_rng(6), 0.3, 1, (10, 6), active=(-330, 40))
    unnamed = read(
        frame.rename(columns={"potential (mV CSE)": "potential (mV)"}),
        "half_cell",
        values={"age": f"{AGE} yr"},
    )
    beam = Beam(age=AGE, service_life=AGE + 3, annual_live_moment="100 kN*m", chloride={})
    for model in (beam, Multistate.from_chloride(DECK)):
        found = Analysis(model, unnamed, seed=1, chains=2).assessment
        (chart,) = next(x for x in model.sections({"posterior": found}) if x.title == "Maps").blocks
        assert np.array(chart.panels[0].surface.rows).T.ravel() == pytest.approx(frame["potential (mV CSE)"])
        assert any("electrode is not named" in doubt.text for doubt in found.doubts)


@pytest.mark.validate
def test_the_interval_of_the_corroding_share_holds_nine_fields_in_ten():
    """Each structure is from the prior, given that between 1 and 99% of it corrodes."""
    rng, held, widths = np.random.default_rng(7), [], []
    shares = corroding(Belief.prior(DECK.bare(), 7, 512))
    for number, share in enumerate(rng.permutation(shares[abs(shares - 0.5) < 0.49])[:100]):
        passive, active = (
            (rng.normal(-125, 50), rng.uniform(35, 70)),
            (rng.normal(-425, 50), rng.uniform(45, 90)),
        )
        frame = grid(rng, share, rng.uniform(0.5, 3), (80, 25), passive, active, smooth=number % 2)
        belief = Analysis(DECK, table_of(frame), seed=number, draws=250, tune=250, chains=2).belief
        lower, upper = np.quantile(corroding(belief), (0.05, 0.95))
        held.append(lower <= share <= upper)
        widths.append(upper - lower)
    print(f"{sum(held)} of {len(held)} held; median width {np.median(widths):.3f}")
    assert len(held) == 100 and 0.85 <= np.mean(held) <= 0.95
    assert np.median(widths) < 0.25


@pytest.mark.validate
def test_the_real_deck_is_passive(real_data):
    """FHWA's Long-Term Bridge Performance programme."""
    file = real_data / "deck_halfcell_resistivity.csv"
    resistivity = read(file, "resistivity", model=DECK, units={"resistivity": "kohm*cm"})
    analysis = Analysis(DECK, read(file, "half_cell", model=DECK), resistivity, seed=1)
    assert np.quantile(corroding(analysis.belief), 0.95) < 0.02
    assert analysis.decision.status == "meets" and not checks_of(DECK, analysis.belief).warnings
    assert analysis.survey["resistivity"].censoring("resistivity").mean() > 0.98


@pytest.mark.validate
def test_the_real_slabs_have_the_two_populations_of_a_plain_fit(real_data):
    """FHWA's laboratory slabs, laid in a row. Two normals give 34% at −449 mV, and 66% at −211 mV."""
    slabs = pd.read_csv(real_data / "fhwa_slabs_halfcell.csv")
    columns = {"x (in)": slabs["row"] + 120 * slabs["slab"], "y (in)": slabs["column"].map(ord) * 2}
    potentials = table("half_cell", columns | {"potential (mV CSE)": slabs["potential_mV"]})
    belief = Analysis(DECK, potentials, seed=1).belief
    (found,) = maps.populations(belief)
    for draws, expected in ((corroding(belief), 0.34), (found.active, -449), (found.passive, -211)):
        assert np.quantile(draws, 0.1) < expected < np.quantile(draws, 0.9)
