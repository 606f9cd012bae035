import subprocess
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from climrisk.errors import ClimriskError
from climrisk.io.grids import limits, open_grid, scan_grid, sources
from tests.io.grids.samples import assert_true_temperature, era5, hours, save_legacy, save_new

DAY = hours("2020-01-01", 24)


def test_a_folder_is_searched_and_left_as_it_was(tmp_path):
    (tmp_path / "2020").mkdir()
    save_new(era5(DAY), tmp_path / "2020" / "a.nc")
    for name in ("notes.txt", ".DS_Store", "b.nc.part", "a.grib.5b7b6.idx"):
        (tmp_path / name).write_text("other")
    before = sorted(tmp_path.rglob("*"))
    assert_true_temperature(open_grid(tmp_path), DAY)
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("ending", ["", "/*"])
def test_urls(tmp_path, ending):
    save_new(era5(DAY[:8]), tmp_path / "a.nc")
    save_legacy(era5(DAY[8:16]), tmp_path / "b.nc")
    era5(DAY[16:]).to_zarr(tmp_path / "c.zarr", consolidated=False)
    assert_true_temperature(open_grid(f"file://{tmp_path}{ending}"), DAY)


def test_a_web_server_that_ignores_ranges(tmp_path, monkeypatch):
    pytest.importorskip("aiohttp")
    monkeypatch.setattr(sources, "_REMOTE_BLOCK_BYTES", 1024)
    save_new(era5(DAY), tmp_path / "a.nc")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            assert_true_temperature(open_grid(f"http://127.0.0.1:{server.server_port}/a.nc"), DAY)
        finally:
            server.shutdown()


@pytest.mark.parametrize("kept", [20, -8])
@pytest.mark.parametrize("write", [save_new, save_legacy])
def test_a_truncated_file_is_named_at_the_scan(tmp_path, write, kept):
    path = write(era5(DAY), tmp_path / "a.nc")
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ClimriskError, match=r"a\.nc: .*truncated"):
        scan_grid(tmp_path)


def test_a_damaged_chunk_is_named(tmp_path):
    path = save_new(era5(hours("2020", 700)), tmp_path / "a.nc", complevel=9)
    data = bytearray(path.read_bytes())
    start = data.index(b"\x78\xda") + 100
    data[start : start + 8] = b"damaged!"
    path.write_bytes(data)
    with pytest.raises(ClimriskError, match=r"a\.nc: .*damaged"):
        open_grid(path).compute()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"<!DOCTYPE html>", "web page"),
        (b"time,t2m\n", "is not NetCDF"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"PK\x03\x04", "truncated"),
        (b"\x0e\x03\x13\x01" + bytes(100), "HDF4"),
    ],
)
def test_what_is_no_grid(tmp_path, content, cause):
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(ClimriskError, match=rf"a\.nc: .*{cause}"):
        scan_grid(tmp_path)


def test_a_zip_that_expands_too_far(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ZIP_BYTES_AT_ANY_EXPANSION", 2**20)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data_0.nc", b"CDF\x01" + bytes(2**21))
    with pytest.raises(ClimriskError, match="expansion of a zip is past the limit of 200"):
        scan_grid(tmp_path / "a.zip")


@pytest.mark.parametrize("name", ["FILES", "CELLS", "STEPS", "LAYERS", "STORED_CHUNK_BYTES"])
def test_size_limits(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, name, 0)
    with pytest.raises(ClimriskError, match="past the limit"):
        open_grid(save_new(era5(DAY), tmp_path / "a.nc")).compute()


def test_importing_loads_no_formats_library():
    code = "import sys, climrisk.io; print({'h5py', 'netCDF4', 'eccodes'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
