"""A store in an S3 server on loopback, with dummy credentials."""

import os
import sys

import pytest
import xarray as xr

s3fs = pytest.importorskip("s3fs")
pytest.importorskip("moto")
pytest.importorskip("flask")

STORE = "s3://maps/a folder/map.zarr"


@pytest.fixture
def bucket(servers, monkeypatch, tmp_path):
    import fsspec.config

    port = servers.free_port()
    options = {"endpoint_url": f"http://127.0.0.1:{port}", "key": "dummy", "secret": "dummy"}
    for name in [
        name for name in os.environ if name.startswith(("AWS_", "FSSPEC_")) or name.lower().endswith("_proxy")
    ]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "FSSPEC_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    for name, value in options.items():
        monkeypatch.setenv(f"FSSPEC_S3_{name.upper()}", value)
    monkeypatch.setitem(fsspec.config.conf, "s3", options)
    servers.wait_for(servers.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port))
    files = s3fs.S3FileSystem(**options, use_listings_cache=False)
    files.mkdir("maps")
    return files


@pytest.mark.slow
def test_a_run_into_s3_is_killed_damaged_and_resumed(cli, small_job, bucket, faults, undisturbed):
    run = "run", small_job, "--out", STORE
    faults.script(hold_after=6)
    process = cli.start(*run, "--no-plot", "--workers", 1)
    faults.wait_until_held(STORE)
    assert faults.state(STORE) == "running"
    assert "in use" in cli(*run, "--no-plot", code=2).stderr
    process.kill()
    process.wait()
    assert faults.state(STORE) == "interrupted"

    finished = faults.finished(STORE)
    damaged = max(finished)
    bucket.pipe_file(f"{STORE}/regime/c/{damaged // 4}/{damaged % 4}", b"damage")
    faults.script()
    faults.forget()
    assert "Figure: results/map.png" in cli(*run).stdout
    assert faults.begun() == sorted(faults.every_part - finished | {damaged})
    undisturbed.assert_same_values(STORE)
    xr.testing.assert_identical(xr.open_zarr(STORE).regime, xr.open_zarr(undisturbed.path).regime)

    bucket.pipe_file("maps/thesis/chapter.tex", b"text")
    assert "not a sweep store" in cli("run", small_job, "--out", "s3://maps/thesis", "--overwrite", code=2).stderr
    assert "cannot be written" in cli("run", small_job, "--out", "s3://absent/map.zarr", code=2).stderr
    assert bucket.ls("") == ["maps"]
