"""A run that is killed, or out of disk, loses no earlier result and no finished month."""

import errno
import subprocess

import pytest
import zarr

import climrisk
from tests.study.cluster import archive
from tests.study.cluster.archive import MONTHS, start, wait_until, write_archive, write_month

# A run that stands still once it has reduced two months, as if the third took long.
STALLING = """
import ast, itertools, pathlib, sys, time, dask, climrisk
from climrisk.io.cache import Entry

recipe, out, sign = ast.literal_eval(sys.argv[1]), *sys.argv[2:]
save, count = Entry.save, itertools.count(1)

def stalling(entry, arrays):
    save(entry, arrays)
    if "temperature" in arrays and next(count) == 2:
        pathlib.Path(sign).touch()
        time.sleep(600)

Entry.save = stalling
with dask.config.set(scheduler="synchronous"):
    climrisk.run(recipe, out)
"""


def test_a_killed_run_bars_others_while_it_lives_and_is_resumed(tmp_path, reads):
    recipe, out = write_archive(tmp_path), tmp_path / "out"
    recipe["weather"]["variables"] = "temperature"
    earlier = climrisk.run(recipe, out)["indices"].load()
    for month in MONTHS:
        write_month(tmp_path, month, warmer=3)
    process = start("-c", STALLING, repr(recipe), out, tmp_path / "stalled")
    try:
        wait_until(lambda: (tmp_path / "stalled").exists() or process.poll() is not None)
        with pytest.raises(climrisk.ClimriskError, match="another run"):
            climrisk.run(recipe, out)
    finally:
        process.kill()
        process.wait()
    assert climrisk.open_results(out)["indices"].identical(earlier)
    reads()
    archive.assert_right_temperature(climrisk.run(recipe, out), tmp_path)
    scanned, read = reads()
    assert (len(scanned), len(read)) == (0, 1)


def test_a_full_disk_leaves_the_earlier_result_and_nothing_else(tmp_path, monkeypatch, reads):
    recipe, out = write_archive(tmp_path), tmp_path / "out"
    recipe["weather"]["variables"] = "temperature"
    earlier = climrisk.run(recipe, out)["indices"].load()
    write_month(tmp_path, MONTHS[0], warmer=3)
    write = zarr.storage.LocalStore.set

    async def filling(store, key, value):
        if key.startswith("te/c"):
            raise OSError(errno.ENOSPC, "No space left on device")
        await write(store, key, value)

    with monkeypatch.context() as patch, pytest.raises(climrisk.ClimriskError, match="No space"):
        patch.setattr(zarr.storage.LocalStore, "set", filling)
        climrisk.run(recipe, out)
    assert climrisk.open_results(out)["indices"].identical(earlier)
    reads()
    archive.assert_right_temperature(climrisk.run(recipe, out), tmp_path)
    assert reads() == ([], [])
    assert not (out / ".climrisk/runs").exists()


def test_the_command_reports_writes_that_the_system_refuses(tmp_path):
    pytest.importorskip("resource")
    (tmp_path / "recipe.yaml").write_text(repr(write_archive(tmp_path)))
    script = (
        "import resource, climrisk.cli\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))\n"
        "climrisk.cli.main()"
    )
    arguments = ["run", tmp_path / "recipe.yaml", "--out", tmp_path / "out"]
    process = start("-B", "-c", script, *arguments, stderr=subprocess.PIPE, text=True)
    message = process.communicate()[1]
    assert process.returncode == 2
    assert "the results cannot be written" in message
    assert "Traceback" not in message
    assert not list((tmp_path / "out").glob("*.zarr"))
