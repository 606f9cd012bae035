import pandas as pd
import pytest
import xarray as xr

from climrisk import ClimriskError, risk
from climrisk.calendar import Calendar, Season
from tests import toys

SCENARIOS = {"base": risk.Scenario(), "heated": risk.Scenario(coefficients={"te": -45})}


@pytest.mark.parametrize(("metric", "target"), [("lole_days", 5.0), ("lole_hours", 30.0)])
def test_the_target_is_met_at_zero_shift_and_the_level_can_be_given_back(toy, metric, target):
    system = risk.calibrate(toy.system(scenarios=SCENARIOS, weekday_shifts=[1]), **{metric: target})
    cube = risk.assess(system).compute()
    mean = cube[metric].mean("season").squeeze()
    assert mean.sel(weekday_shift=0).values == pytest.approx(target, rel=2e-3)
    assert (mean.sel(weekday_shift=1) != mean.sel(weekday_shift=0)).all()

    found = cube.sel(scenario=["heated"], residual=["stochastic"], weekday_shift=[0])
    given = risk.Scenario(coefficients={"te": -45}, level_mw=found["level_mw"].item())
    again = risk.assess(toy.system(scenarios={"heated": given}, residuals=["stochastic"]))
    xr.testing.assert_allclose(again.compute(), found)


def test_it_uses_the_first_climate_and_the_seasons_of_every_residual_kind(make_toy):
    toy = make_toy("te + C(weekday)", demand_until="2003-06")
    warming = xr.DataArray([0.0, 2.0], coords={"climate": ["observed", "warmer"]})
    system = risk.calibrate(toy.system(weather={"te": toy.te + warming}), lole_days=2)
    lole = risk.assess(system)["lole_days"].sel(residual="stochastic", season=[2001, 2002])
    observed, warmer = lole.mean("season").values.ravel()
    assert observed == pytest.approx(2, rel=1e-5)
    assert warmer < 1.8


@pytest.mark.parametrize(("target", "cause"), [(500, "no level of demand"), (1e-12, "below zero")])
def test_unreachable_targets(toy, target, cause):
    with pytest.raises(ClimriskError, match=f"cannot be calibrated.*{cause}"):
        risk.calibrate(toy.system(), lole_days=target)


def test_a_target_inside_a_jump_is_refused():
    demand = toys.on_time(pd.Series(150.0, pd.date_range("2001-01-01", periods=10)))
    system = risk.build_system(
        risk.capacity_distribution(toys.fleet([(100, 0.9), (100, 0.9)])),
        demand,
        calendar=Calendar(season=Season(end="01-10")),
        seasons=[2001],
    )
    with pytest.raises(ClimriskError, match=r"jumps from 0\.1 to 1\.9"):
        risk.calibrate(system, lole_days=1)
