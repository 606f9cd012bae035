"""The ten laws in CI. `python -m tests.laws` puts them to thousands of studies."""

import pytest
import xarray as xr

import climrisk
from tests.laws.checks import CHECKS
from tests.laws.checks.common import cube_of
from tests.laws.features import with_needs
from tests.laws.studies import generate
from tests.laws.trial import try_laws

# For each check, a study that it applies to, with the features that are hardest on it.
HARD_CASES = {
    "equals_the_reference": ["third area", "share", "time zone", "level", "load uncertainty"],
    "stores_do_no_better_than_foresight": ["run of river", "sure fleet", "solar"],
    "totals_add_up": ["areas", "share", "time zone", "poles"],
    "engines_agree": ["by hour", "stochastic", "outage rates", "planned outages", "solar"],
    "blocks_and_threads_agree": ["battery", "second scenario", "weather shifts", "wind"],
    "other_scenarios_change_nothing": ["added units", "fallible store", "wind", "model"],
    "a_scenario_alone_is_the_same": ["daily wind", "short series", "solar", "model"],
    "other_scenarios_change_no_answer": ["calibration", "capacity to secure", "pivot"],
    "other_climates_change_nothing": ["temperature column", "by hour", "outage rates"],
    "other_members_change_nothing": ["ensemble", "stochastic", "battery"],
    "other_shifts_change_nothing": ["clear sky", "moving", "shifted profile", "holidays"],
    "an_unlinked_area_changes_nothing": ["poles", "stochastic", "fallible store"],
    "order_means_nothing": ["third area", "battery", "sure fleet"],
    "twins_have_equal_risk": ["temperature column", "climates", "battery", "sure fleet"],
    "names_mean_nothing": ["solar", "independent wind"],
    "nothing_is_nothing": ["third area", "demand response", "model"],
    "near_zero_gives_nearly_what_zero_does": ["run of river"],
    "more_is_never_worse": ["areas", "battery", "share"],
    "firm_capacity_never_raises_an_upper_bound": ["seasons interval", "wind"],
    "a_level_is_the_same_as_more_demand": ["by hour", "load uncertainty", "normalised"],
    "firm_capacity_by_any_name": ["areas", "battery"],
    "a_sweep_is_its_scenarios_written_out": ["sweep", "retirements"],
    "unlimited_links_make_one_area": ["areas", "wind", "firm and reserve"],
    "a_recipe_is_the_public_functions": ["model", "outage rates", "reservoir", "wind"],
    "a_system_without_its_stores_is_one_that_never_had_any": ["battery", "demand response"],
    "a_level_can_be_put_back": ["calibration", "by hour", "load uncertainty"],
    "calibration_meets_its_target": ["calibration", "stochastic", "short series"],
    "a_capacity_to_secure_can_be_put_back": ["capacity to secure", "areas", "changed links"],
    "the_value_of_a_link_can_be_put_back": ["poles", "wind"],
    "an_equivalent_firm_capacity_can_be_put_back": ["capacity value", "added units"],
    "every_stage_runs_and_changes_no_figure": ["daily wind", "second scenario", "climates"],
    "its_questions_are_answered": ["capacity value", "clear sky", "weather shifts"],
    "check_and_run_accept_the_same": ["wind", "model"],
}


@pytest.mark.parametrize("name", CHECKS)
def test_each_law_holds_on_a_hard_case(name):
    always = [each for each, check in CHECKS.items() if check.weight == 0]
    verdict = try_laws(generate(2, with_needs(HARD_CASES[name])), only=[name, *always])
    assert verdict.broken == {}
    assert name in verdict.held


@pytest.mark.parametrize("seed", range(40, 48))
def test_the_laws_hold_on_a_study_drawn_at_random(seed):
    verdict = try_laws(generate(seed))
    assert verdict.broken == {}
    assert verdict.held


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 6])
def test_workers_and_a_run_into_the_same_folder_give_the_same(seed, tmp_path):
    """What law 9 asks that the cheap way in cannot show."""
    features = with_needs(["ensemble", "battery", "stochastic", "second scenario"])
    study = generate(seed, features | ({"areas"} if seed % 2 else set()))
    recipe, expected = study.write(tmp_path), cube_of(study)
    for workers in (2, None):
        cube = climrisk.run(recipe, tmp_path / "out", workers=workers, report=False)["cube"]
        xr.testing.assert_allclose(cube[list(expected)], expected, rtol=1e-9)
