"""Refuse a question that a study's system cannot answer, before any risk is worked out.

`check` and `run` both come through here, and so accept the same recipes.
"""

from climrisk import risk
from climrisk.errors import ClimriskError, about
from climrisk.models.extremes import check_record
from climrisk.risk.assessment import check_metric, metrics_of
from climrisk.risk.engines import engine_of
from climrisk.risk.firm_capacity import checked_standards
from climrisk.risk.resource_value import check_values_stores
from climrisk.risk.season_draws import seasons_to_draw
from climrisk.risk.standards import standards_by_area
from climrisk.study.capacity import valued_groups
from climrisk.study.recipe.risk import ReturnPeriodsSection
from climrisk.study.recipe.root import Recipe
from climrisk.study.system import Layout


def check_questions(recipe: Recipe, layout: Layout, uncalibrated: risk.System) -> None:
    options, system = recipe.risk, uncalibrated
    metrics_of(system, normalised=options.is_normalised)
    if options.sequential or engine_of(system).pilot:
        engine_of(system.with_engine(options.simulation))
        options.simulation.check_repair_times(system)
    if options.calibrate:
        standards_by_area(system, **options.calibrate.levels)
    if options.capacity_to_secure:
        checked_standards(system, **options.capacity_to_secure.levels)
    if options.derating_factors:
        checked_standards(system, **options.derating_standard)
        check_values_stores(system)
    if value := options.capacity_value:
        valued_groups(layout, system, value.series)
        for metric in value.metrics or ():
            check_metric(system, metric)
    if options.bootstrap and "seasons" in options.bootstrap.sources:
        seasons_to_draw(system)
    if options.return_periods:
        _check_return_periods(options.return_periods, system)


@about("risk.return_periods")
def _check_return_periods(options: ReturnPeriodsSection, system: risk.System) -> None:
    days = int(system.axes["in_season"].sum("day").max())
    if min(options.spell_days) > days:
        raise ClimriskError(f"A season has {days} days, and so no such spell. Lower 'spell_days'.")
    check_record(system.covered.sum("season"))
