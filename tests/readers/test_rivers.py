import io
import json
import zipfile
from itertools import permutations, product

import pytest

from khola.core.errors import InputError
from khola.methods.geodesy import chainage_km
from khola.readers.rivers import read_river

A, B, C, D = POINTS = [[85.3, 28.3], [85.2, 28.2], [85.2, 28.1], [85.0, 28.0]]
SIDE = [85.5, 28.2]
LINE = {"type": "LineString", "coordinates": POINTS}
KML = """<kml xmlns="http://www.opengis.net/kml/2.2"><Placemark><LineString><coordinates>
    85.3,28.3,900 85.2, 28.2 85.2,28.1
    85,28</coordinates></LineString></Placemark></kml>"""


def points(path):
    river = read_river(path, "Trisuli")
    return [list(point) for point in zip(river.longitude, river.latitude, strict=True)]


def parts(*lines):
    return json.dumps({"type": "MultiLineString", "coordinates": lines})


def features(*geometries, **members):
    listed = [{"type": "Feature", "geometry": geometry} for geometry in geometries]
    return json.dumps({"type": "FeatureCollection", "features": listed, **members})


def crs(name):
    return {"type": "name", "properties": {"name": name}}


def zipped(name, text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), text)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(LINE),
        features(LINE).lower(),
        features(
            {"type": "Point", "coordinates": SIDE}, None, LINE, crs=crs("urn:ogc:def:crs:OGC:1.3:CRS84")
        ),
        parts([A, A, [*B, 700], C, C, D]),
        KML,
        pytest.param(zipped("doc.kml", KML), id="kmz"),
        "lon;lat\n85,3;28,3\n85,2;28,2\n85,2;28,2\n85,2;28,1\n85;28",
    ],
)
def test_formats_give_the_same_line(write, content):
    assert points(write(content)) == POINTS


def test_parts_join_in_any_order_and_direction(write):
    for order, steps in product(permutations([[A, B], [B, C], [C, D]]), product((1, -1), repeat=3)):
        lines = [line[::step] for line, step in zip(order, steps, strict=True)]
        found = points(write(parts(*lines)))
        assert found in (POINTS, POINTS[::-1])
        assert found[0] == lines[0][0] or lines[0][0] in (B, C)


def test_one_short_reversed_part_does_not_turn_the_river(write):
    assert points(write(parts([C, B], [A, B], [C, D]))) == POINTS
    assert points(write(parts([B, C], [B, A], [D, C]))) == POINTS[::-1]


def test_a_part_of_a_few_metres_is_no_branch(write):
    near_b = [85.2, 28.1999]
    assert points(write(parts([A, B], [B, near_b], [near_b, C]))) == [A, B, near_b, C]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (parts([A, B], [B, C], [SIDE, B]), "branches at latitude 28.20000, longitude 85.20000"),
        (parts(POINTS, [SIDE, [85.2, 28.15]]), "branches at latitude 28.15000"),
        (parts([SIDE, B], POINTS), "branches at latitude 28.20000"),
        (parts([A, B], [C, D]), "do not meet, with a gap of 1108. m"),
        (parts(POINTS, POINTS), "loop"),
        (parts([A, A]), "no line"),
        (parts([[340000, 3128000], [341000, 3127000]]), "projected"),
        (parts([[28, 120], [29, 121]]), "swapped"),
        (parts([A, [85, None]]), "point 2"),
        (features(LINE, crs=crs("EPSG:32645")), "EPSG:32645"),
        (features(LINE, {"type": "Polyline"}), "no GeoJSON type"),
        ('{"Trisuli": []}', "not valid GeoJSON"),
        ('{"type": ', "broken JSON"),
        (KML.replace(".3", ",3"), "decimal points"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]>' + KML, "entities"),
        pytest.param(zipped("river.shp", ""), "no KML", id="zip"),
        (b"PK\x03\x04", "broken KMZ"),
    ],
)
def test_faults_are_named(write, content, message):
    with pytest.raises(InputError, match=message):
        points(write(content))


def test_the_trisuli_is_62_km_long(data):
    river = read_river(data / "himalaya-geometry/trisuli_centreline.csv", "Trisuli")
    assert (river.name, len(river.latitude), river.latitude[0]) == ("Trisuli", 63, 28.27805)
    assert chainage_km(river.latitude, river.longitude)[-1] == pytest.approx(62, rel=0.07)
