import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from climrisk.errors import ClimriskError, ClimriskWarning
from climrisk.weather import overlap
from climrisk.weather.cells import Cells
from climrisk.weather.shapes import holds
from climrisk.weather.weights import area_weights, place_weights, raster_weights, weighted_centre

pytestmark = pytest.mark.filterwarnings("ignore:The population has no 'region'")

ROTATED = pyproj.CRS.from_cf(
    {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
)


def grid(lat, lon):
    return xr.Dataset(coords={"lat": np.array(lat, float), "lon": np.array(lon, float)})


def projected(y, x, crs):
    return xr.Dataset(coords={"y": y, "x": x}, attrs={"crs": pyproj.CRS(crs).to_wkt()})


def places(*rows):
    lat, lon, people = np.array(rows, float).T
    coords = {"lat": ("place", lat), "lon": ("place", lon)}
    return xr.DataArray(people, coords, "place", name="population")


def raster(values, on, kind="count"):
    dims = ("lat", "lon") if "lat" in on.dims else ("y", "x")
    attrs = on.attrs | ({"kind": kind} if kind else {})
    filled = np.broadcast_to(np.asarray(values, float), [on.sizes[dim] for dim in dims])
    return xr.DataArray(filled, on.coords, dims, attrs=attrs)


def sin(degrees):
    return np.sin(np.radians(degrees))


def test_a_place_goes_to_the_cell_that_holds_it():
    people = places((50.4, -0.6, 1), (50.6, 0.4, 2), (51.4, 359.9, 4))
    assert place_weights(grid([50, 51], [-1, 0]), people).values.tolist() == [[1, 0], [0, 6]]
    assert place_weights(grid([51, 50], [-1, 0]), people).values.tolist() == [[0, 6], [1, 0]]


@pytest.mark.parametrize("offset", [0, 1e-6, -1e-6])
def test_a_place_on_an_edge_does_not_move_with_rounding(offset):
    shifted = grid(np.array([50, 51]) + offset, np.array([0, 1]) + offset)
    people = places((50.5, 0.5, 1), (49.5, -0.5, 2), (51.5, 1.5, 4))
    assert place_weights(shifted, people).values.tolist() == [[3, 0], [0, 4]]


def test_people_outside_are_reported_and_then_refused():
    box = grid([50, 51], [0, 1])
    with pytest.warns(ClimriskWarning, match="2% of the population lies outside"):
        assert place_weights(box, places((50, 0, 98), (60, 0, 2))).sum() == 98
    with pytest.raises(ClimriskError, match="30% of the population lies outside"):
        place_weights(box, places((50, 0, 70), (50, 9, 30)))


def test_a_box_across_the_antimeridian_has_no_cell_in_its_gap():
    fiji = grid([-18, -17], [-180, -179, 178, 179])
    weights = place_weights(fiji, places((-18, 179.7, 1), (-18, -179.2, 2), (-18, 178.2, 4)))
    assert weights[0].values.tolist() == [1, 2, 4, 0]
    even = place_weights(fiji, places((-18, 179, 1), (-18, -179, 1)))
    assert abs(weighted_centre(Cells.of(fiji), even).centre_lon) == pytest.approx(180)
    with pytest.raises(ClimriskError, match="100%"):
        place_weights(fiji, places((-18, 0, 1)))


def test_a_global_grid_closes_on_itself():
    world = grid([0, 10], np.arange(-180, 180, 10))
    assert place_weights(world, places((0, 178, 1))).sel(lat=0, lon=-180) == 1


def test_a_single_point_stands_for_one_cell_only():
    assert place_weights(grid([51.5], [0]), places((51.55, 0.1, 3))).item() == 3
    with pytest.raises(ClimriskError, match="50%"):
        place_weights(grid([51.5], [0]), places((51.5, 0, 1), (53.5, -2, 1)))


def test_bounds_win_over_midpoints():
    uneven = grid([50, 51], [0]).assign_coords(lat_bounds=(("lat", "b"), [[49, 50.2], [50.2, 52]]))
    assert place_weights(uneven, places((50.3, 0, 1))).values.ravel().tolist() == [0, 1]


def test_places_on_projected_and_rotated_grids():
    # Trafalgar Square is TQ 300 804. The rotated origin lies opposite the pole, at 50.75°N 18°E.
    national = projected([168e3, 180e3, 192e3], [522e3, 534e3], "EPSG:27700")
    assert place_weights(national, places((51.508, -0.128, 1))).sel(y=180e3, x=534e3) == 1
    cordex = projected([-1.0, 0, 1], [-1.0, 0, 1], ROTATED)
    weights = place_weights(cordex, places((50.75, 18, 1), (51.75, 18, 2)))
    assert weights.sel(x=0).values.tolist() == [0, 1, 2]


def test_a_pixel_is_shared_by_area_on_the_sphere():
    people = raster([[0, 0], [0, 100]], grid([49.5, 50.5], [-0.5, 0.5]))
    south = (sin(50.5) - sin(50)) / (sin(51) - sin(50))
    expected = np.outer([south, 1 - south], [25, 75])
    np.testing.assert_allclose(raster_weights(grid([50, 51], [-0.25, 0.75]), people), expected)


@given(st.floats(-1, 1), st.floats(-1, 1), st.sampled_from([0.1, 0.25, 0.7]), st.booleans())
def test_the_total_is_conserved(north, east, step, descending):
    counts = np.random.default_rng(0).gamma(0.3, 1e4, (9, 11))
    people = raster(counts, grid(50 + step * np.arange(9), step * np.arange(11)))
    people = people[::-1] if descending else people
    cells = grid(np.arange(47, 60) + north, np.arange(-3, 11) + east)
    assert raster_weights(cells, people).sum() == pytest.approx(counts.sum(), rel=1e-10)


def test_strips_change_nothing_and_empty_cells_stay_empty(monkeypatch):
    counts = np.random.default_rng(1).gamma(0.3, 1e6, (40, 40))
    counts[:, 18:32] = np.nan
    people = raster(counts, grid(50.05 + np.arange(40) / 10, 0.05 + np.arange(40) / 10))
    cells = grid(np.arange(50.5, 54), np.arange(0.5, 4))
    monkeypatch.setattr(overlap, "_PIXELS_PER_STRIP", 100)
    expected = np.nansum(counts.reshape(4, 10, 4, 10), axis=(1, 3))
    np.testing.assert_allclose(raster_weights(cells, people), expected, rtol=1e-9, atol=0)


def test_a_raster_off_by_a_millionth_of_a_degree_gives_no_zeros():
    people = raster([[1, 2], [3, 4]], grid([50 + 1e-6, 51 + 1e-6], [-1e-6, 1 - 1e-6]))
    np.testing.assert_allclose(raster_weights(grid([50, 51], [0, 1]), people), people, rtol=1e-5)


def test_a_region_cuts_pixels_as_shapely_does():
    counts = np.random.default_rng(2).uniform(1, 9, (8, 8))
    centres = 400_500.0 + 1e3 * np.arange(8)
    people = raster(counts, projected(centres, centres, "EPSG:27700"))
    ring = shapely.Point(404e3, 404e3).buffer(3e3) - shapely.Point(403e3, 404e3).buffer(1e3)
    x, y = np.meshgrid(centres, centres)
    inside = shapely.area(shapely.box(x - 500, y - 500, x + 500, y + 500) & ring) / 1e6
    to_degrees = pyproj.Transformer.from_crs(27700, 4326, always_xy=True).transform
    region = shapely.transform(ring, to_degrees, interleaved=False)
    weights = raster_weights(grid([53.45, 53.55], [-2, -1.9]), people, region=region)
    assert weights.sum() == pytest.approx((counts * inside).sum(), rel=1e-4)


def test_named_regions_make_a_dimension():
    people = raster(10, grid([50, 51], [0, 1]))
    regions = {
        "west": shapely.box(-0.5, 49.5, 0.25, 51.5),
        "east": shapely.box(0.25, 49.5, 1.5, 51.5),
    }
    weights = raster_weights(grid([50, 51], [0, 1]), people, region=regions)
    np.testing.assert_allclose(weights.sel(region="west"), [[7.5, 0], [7.5, 0]], atol=1e-9)
    np.testing.assert_allclose(weights.sel(region="east"), [[2.5, 10], [2.5, 10]])


def test_a_region_past_the_grid_is_refused_with_its_share():
    people = raster(10, grid([50, 51], [0, 1, 2, 3]))
    with pytest.raises(ClimriskError, match="50% of the population lies outside"):
        raster_weights(grid([50, 51], [0, 1]), people, region=shapely.box(-0.5, 49.5, 3.5, 51.5))


def test_a_raster_with_no_region_is_the_system_unless_it_surrounds_the_grid():
    box = grid([50, 51], [0, 1])
    with pytest.raises(ClimriskError, match="50%"):
        raster_weights(box, raster(1, grid([49.75, 50.25], [0, 1, 2, 3])))
    with pytest.warns(ClimriskWarning, match="everyone under the grid"):
        weights = raster_weights(box, raster(1, grid(range(40, 60), range(-9, 9))))
    np.testing.assert_allclose(weights, 1)


def test_a_raster_that_stops_short_of_the_region_is_reported():
    with pytest.warns(ClimriskWarning, match="beyond the population raster"):
        people = raster(1, grid([49.75, 50.25], [0, 1]))
        raster_weights(grid([50, 51], [0, 1]), people, region=shapely.box(0, 50, 1, 51))


def test_a_density_is_multiplied_by_true_area():
    # A degree square on the equator is 12,364 km².
    with pytest.warns(ClimriskWarning, match="density"):
        cells = grid([0, 1], [0, 1])
        assert raster_weights(cells, raster(2, cells, "density"))[0, 0] == pytest.approx(
            24728, 1e-4
        )
        # At 60°N a Mercator metre is half a metre.
        mercator = projected([8_399_238.0, 8_400_238], [0.0, 1e3], "EPSG:3857")
        weights = raster_weights(grid([60, 61], [0, 1]), raster(100, mercator, "density"))
    assert weights.sum() == pytest.approx(100, rel=1e-2)


def test_an_unlabelled_raster_is_used_only_where_its_kind_cannot_matter():
    narrow, tall = grid([50, 51], [0, 1]), grid([20, 70], [0, 1])
    with pytest.warns(ClimriskWarning, match="read as counts; 0.5%"):
        np.testing.assert_allclose(raster_weights(narrow, raster(1, narrow, None)), 1)
    with pytest.raises(ClimriskError, match="kind: count"):
        raster_weights(tall, raster(1, tall, None))


@pytest.mark.parametrize("west", [-180, 0])
def test_a_global_raster_across_the_antimeridian_and_greenwich(west):
    world = raster(1, grid([0.5, 1.5], west + 0.5 + np.arange(360)))
    for lon, region in (
        ([-180, -179, 179], shapely.box(179, 0, 180, 2) | shapely.box(-180, 0, -179, 2)),
        ([0, 1, -1], shapely.box(-1, 0, 1, 2)),
    ):
        weights = raster_weights(grid([0.5, 1.5], lon), world, region=region)
        np.testing.assert_allclose(weights, [[1, 0.5, 0.5]] * 2)


def test_a_world_raster_in_mollweide_across_the_antimeridian():
    y, x = np.arange(-4.5e5, 5e5, 1e5), np.arange(-180.5e5, 181e5, 1e5)
    world = raster(1e4, projected(y, x, "ESRI:54009"))  # one person in each km²
    weights = raster_weights(grid([0, 1], [-180, -179, 179]), world)
    np.testing.assert_allclose(weights, 12392, rtol=2e-3)


def test_a_raster_on_a_rotated_grid_keeps_its_total():
    people = raster(5, grid(np.arange(50, 51.6, 0.1), np.arange(17, 19, 0.1)))
    cordex = projected(np.arange(-3, 3, 0.44), np.arange(-3, 3, 0.44), ROTATED)
    assert raster_weights(cordex, people).sum() == pytest.approx(float(people.sum()), rel=1e-9)


def test_unmarked_nodata_is_refused():
    cells = grid([50, 51], [0, 1])
    with pytest.raises(ClimriskError, match=r"-9999.*nodata"):
        raster_weights(cells, raster([[1, -9999], [1, 1]], cells))


def test_area_weights():
    world = grid(np.arange(-90, 91, 30), np.arange(0, 360, 60))
    assert area_weights(world).sum() == pytest.approx(510.07e6, rel=1e-4)
    national = projected([300e3, 312e3], [400e3, 412e3], "EPSG:27700")
    np.testing.assert_allclose(area_weights(national), 144 / 0.9996**2, rtol=1e-4)
    with pytest.raises(ClimriskError, match="50% of the area"):
        area_weights(grid([50, 51], [0, 1]), region=shapely.box(0, 50, 3, 51))


def test_a_place_just_off_the_coast_is_reached():
    # A hundredth of a degree of latitude is 1.1 km.
    towns = places((50.5, 0.5, 1), (51.01, 0.5, 1), (51.05, 0.5, 1))
    assert holds(shapely.box(0, 50, 1, 51), towns, reach_km=2).values.tolist() == [1, 1, 0]
