import json
import shutil

import numpy as np
import pytest
import shapely
import shapely.geometry

from climrisk.errors import ClimriskError, ClimriskWarning
from climrisk.io.regions import read_regions

ZONES = [
    ({"zone": "Z1", "land": "Éire"}, shapely.box(0, 50, 1, 51)),
    ({"zone": "Z2", "land": "Éire"}, shapely.box(1, 50, 3, 51)),
    ({"zone": "SEA", "land": "none"}, shapely.box(3, 50, 7, 51)),
]


def write(folder, features=ZONES, encoding="utf-8", **more):
    items = [
        {"type": "Feature", "properties": properties, "geometry": shapely.geometry.mapping(shape)}
        for properties, shape in features
    ]
    text = json.dumps({"type": "FeatureCollection", "features": items, **more}, ensure_ascii=False)
    (path := folder / "zones.geojson").write_text(text, encoding)
    return path


def areas(regions):
    return {name: shape.area for name, shape in regions.items()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_features_are_filtered_named_and_merged(tmp_path, encoding):
    path = write(tmp_path, encoding=encoding)
    assert areas(read_regions(path)) == {"region": 7}
    assert areas(read_regions(path, where={"zone": "Z*"}, name="zone")) == {"Z1": 1, "Z2": 2}
    assert areas(read_regions(path, name="land")) == {"Éire": 3, "none": 4}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "zones"}, "Did you mean 'zone'"),
        ({"where": {"zone": ["Z1", "SEAS"]}}, "no feature has 'SEAS'"),
        ({"crs": "OSGB nonsense"}, "is not known"),
    ],
)
def test_mistaken_options(tmp_path, options, message):
    with pytest.raises(ClimriskError, match=message):
        read_regions(write(tmp_path), **options)


@pytest.mark.parametrize(
    "text",
    [
        '{"type": "Topology"}',
        '{"type": "Poly',
        "a,b\n1,2",
        "",
        '{"type": "FeatureCollection", "features": []}',
    ],
)
def test_other_files_are_refused(tmp_path, text):
    (path := tmp_path / "a.json").write_text(text)
    with pytest.raises(ClimriskError, match=r"a\.json"):
        read_regions(path)


def test_metres_need_a_coordinate_system(tmp_path):
    square = [({}, shapely.box(529e3, 179e3, 531e3, 181e3))]
    with pytest.raises(ClimriskError, match="'crs'"):
        read_regions(write(tmp_path, square))
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::27700"}}
    (region,) = read_regions(write(tmp_path, square, crs=crs)).values()
    assert shapely.contains_xy(region, -0.128, 51.508)


def test_awkward_outlines(tmp_path):
    features = [
        ({"n": 1}, shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])),
        ({"n": 2}, shapely.Polygon([(179, 0), (-179, 0), (-179, 1), (179, 1)])),
        ({"n": 3}, shapely.Point(0, 0)),
    ]
    with pytest.warns(ClimriskWarning, match="not polygons"):
        assert areas(read_regions(write(tmp_path, features), name="n")) == {"1": 2, "2": 2}


@pytest.mark.parametrize("name", ["zones.shp", "zones.gpkg", "zones.zip"])
def test_shapefiles_and_geopackages(tmp_path, name):
    raw = pytest.importorskip("pyogrio.raw")
    (folder := tmp_path / "saved").mkdir()
    raw.write(
        str(path := folder / name.replace("zip", "shp")),
        shapely.to_wkb([shape for _, shape in ZONES]),
        [np.array([properties["zone"] for properties, _ in ZONES], object)],
        ["zone"],
        geometry_type="Polygon",
        crs="EPSG:4326",
    )
    if name.endswith("zip"):
        path = shutil.make_archive(tmp_path / "zones", "zip", folder)
    assert areas(read_regions(path, where={"zone": "Z?"}, name="zone")) == {"Z1": 1, "Z2": 2}
