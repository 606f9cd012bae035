import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import climrisk
from climrisk import report
from tests.full_study import SCENARIO


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_the_bars_are_the_chosen_cases_seasons(full, ax):
    cube = full["cube"].sel(scenario=SCENARIO)
    assert report.plot_seasons(cube, ax, metric="eeu_mwh") is ax
    expected = cube["eeu_mwh"].sel(climate="observed", weather_shift=0, weekday_shift=0).squeeze()
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], expected)
    assert ax.get_ylabel() == "EEU (MWh per season)"


def test_the_line_through_zero_shift_is_the_mean_over_weekdays(full, ax):
    report.plot_weather_shifts(full["cube"], ax)
    rows = full.summary.query("metric == 'lole_hours' and climate == 'observed'")
    np.testing.assert_allclose([line.get_ydata()[1] for line in ax.lines[1:]], rows["all_weekdays"])


def test_capacity_value_is_a_share_of_what_is_installed(full, ax):
    report.plot_capacity_value(full["capacity"], ax)
    rows = full.table("capacity").query("quantity == 'efc' and climate == 'observed'")
    shares = 100 * rows["value_mw"] / [200, 400]
    np.testing.assert_allclose([bar.get_width() for bar in ax.containers[0]], shares)


def test_a_plot_makes_its_own_axes(full):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    ax = report.plot_summary(full["cube"].sel(scenario="base"))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["observed", "_warmer</p>"]
    plt.close(ax.figure)


def test_the_wrong_store_is_refused(full, ax):
    with pytest.raises(climrisk.ClimriskError, match="needs 'lole_days'"):
        report.plot_seasons(full["models"], ax)


def test_many_scenarios_keep_a_short_legend(ax):
    coords = {
        "scenario": [f"wind={n}" for n in range(30)],
        "season": [2000],
        "weather_shift": [0, 1],
        "weekday_shift": [0],
    }
    cube = xr.DataArray(np.ones((30, 1, 2, 1)), coords).to_dataset(name="lole_days")
    report.plot_weather_shifts(cube, ax)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert (len(labels), labels[0], labels[-1]) == (6, "wind=0", "wind=29")
    assert len({tuple(line.get_color()) for line in ax.lines[1:]}) == 30


def test_a_map_is_unbroken_across_the_antimeridian(ax):
    west = np.array([179.0, -180.0])
    indices = xr.Dataset(
        {
            "population_weight": ("population_cell", [0.25, 0.75], {"long_name": "share"}),
            "population_lon": ("population_cell", west + 0.5),
            "population_corner_lon": (("population_cell", "corner"), west[:, None] + [0, 1, 1, 0]),
            "population_corner_lat": (("population_cell", "corner"), [[-18, -18, -17, -17]] * 2),
        }
    )
    report.plot_weights(indices, ax)
    assert ax.dataLim.width == 2
    assert ax.collections[-1].get_array().tolist() == [25, 75]


def test_each_climate_has_a_line_whichever_members_it_has(ax):
    days = np.arange("2001-01-01", "2001-01-03", dtype="M8[D]").astype("M8[ns]")
    labels = {"climate": ["observed", "future"], "member": ["none", "a", "b"], "date": days}
    values = np.array([[1, np.nan, np.nan], [np.nan, 2, 4]])[..., None] + [0, 10]
    report.plot_index(xr.Dataset({"temperature": (list(labels), values)}, labels), ax)
    assert [line.get_ydata().tolist() for line in ax.lines] == [[1, 11], [3, 13]]
