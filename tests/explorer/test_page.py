"""The page in a real browser."""

import base64
import os
import re
import signal
import subprocess
import sys
import tomllib
import warnings

import numpy as np
import pytest

import sweep
from sweep.execution.plan import make_plan
from sweep.flags import Regime
from sweep.store.creation import prepare
from sweep.store.design import fixed_values
from tests import browser as chromium

pytestmark = pytest.mark.skipif(
    not (chromium.CHROMIUM and chromium.DRIVER) and os.environ.get("SWEEP_TEST_BROWSER") != "required",
    reason="needs a browser: apt-get install chromium chromium-driver",
)


@pytest.fixture(scope="module")
def browser():
    # Without these, Selenium would try to download a browser.
    assert chromium.CHROMIUM and chromium.DRIVER, "chromium and chromedriver must be on the PATH"
    browser = chromium.Browser()
    yield browser
    browser.driver.quit()


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_quiet(browser, url):
    assert browser.errors() == []
    requests = browser.requests()
    assert url in requests
    assert [x for x in requests if not x.startswith((url, url.replace("http", "ws"), "data:", "blob:"))] == []


def test_a_bistable_cell_is_clicked_and_a_box_is_swept_afresh(browser, cli, small_job, tmp_path, monkeypatch):
    store, scratch = tmp_path / "map.zarr", tmp_path / "scratch"
    ds = sweep.run(small_job, store, progress=False)
    before = files(store)
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    process = cli.start("explore", store, "--no-browser")
    url = re.fullmatch(r"Explorer: (http://127\.0\.0\.1:\d+/)\n", process.stdout.readline())[1]
    browser.open(url)
    browser.set("name", "regime")
    browser.wait("title", "Long-run regime")
    for words in "several attractors", "Hopf, supercritical", "homoclinic loop":
        assert words in browser.get("legend")

    cell = ds.sel(h1=-9.5, h2=-5.8, method="nearest").compute()
    assert cell.regime == Regime.MULTISTABLE
    h1, h2 = float(cell.h1), float(cell.h2)
    browser.hover("map", h1, h2)
    assert browser.wait("reading", "several") == f"h1 = {h1:.6g}, h2 = {h2:.6g}: several attractors"
    browser.click("map", h1, h2)
    report = browser.wait("report", f"Cell: h1 = {h1:.8g}, h2 = {h2:.8g}")
    u, v = cell.attractor_mean.values[np.isnan(cell.period.values).argmax()]
    assert f"u = {u:.8g}, v = {v:.8g}" in report
    assert f"period {np.nanmax(cell.period):.8g}" in report
    assert report.count("verified") == 2
    assert f"Equilibria: {np.isfinite(cell.equilibria[:, 0]).sum().item()} " in report
    browser.wait("cell legend", "stable manifold of a saddle")
    browser.click("portrait", 15, 80)
    assert f"u = {u:.4g}, v = {v:.4g} at time" in browser.wait("remark", "From u = 1")

    browser.drag("map", (-32, -12), (-27, -22))
    browser.wait("status", "Swept afresh at")
    job = tomllib.loads(base64.b64decode(re.search(r"base64,([^\"]*)", browser.get("job"))[1]).decode())
    assert sweep.Job(**job).shape == (518, 490)
    assert [job["grid"]["h1"][end] for end in ("start", "stop")] == pytest.approx([-32, -27], abs=0.1)
    # The prey dies out where h1 < -a. Both points lie in one cell of the store.
    browser.hover("map", -30.15, -15)
    browser.wait("reading", "all species die out")
    browser.hover("map", -29.85, -15)
    browser.wait("reading", "some species die out")
    assert list(scratch.glob("sweep-zoom-*"))

    assert_quiet(browser, url)
    process.send_signal(signal.SIGINT)
    cli.finish(process, 130)
    assert files(store) == before
    assert list(scratch.glob("sweep-zoom-*")) == []


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["", "explorer.stop()", "explorer.stop(); explorer._thread.join()"])
def test_a_script_ends_quietly_while_its_page_is_open(browser, small_job, tmp_path, ending):
    sweep.run(small_job, tmp_path / "map.zarr", progress=False)
    program = f"import sweep; explorer = sweep.explore('map.zarr'); print(explorer.url, flush=True); input(); {ending}"
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path, text=True, **pipes) as script:
        try:
            browser.open(script.stdout.readline().strip())
            assert script.communicate("\n", timeout=180) == ("", "")
        finally:
            script.kill()
    assert script.returncode == 0


@pytest.mark.slow
def test_a_running_store_fills_in_and_has_a_slider_and_users_text_stays_text(browser, tmp_path):
    text = r"<img src=/x onerror=a()> $$\frac$$ \(b\)"
    model = {"name": text, "equations": {"x": "x*(r - h - x/K)"}, "parameters": {"r": 1, "h": 0, "K": 1}}
    model["meanings"] = {"x": text, "K": text}
    grid = {"K": {"start": 1, "stop": 1000, "num": 4, "scale": "log"}, "r": [1, 2, 3], "h": [0, 0.25, 0.5]}
    with warnings.catch_warnings(action="ignore"):
        plan = make_plan({"model": model, "grid": grid, "initial": {"x": 1}}, tmp_path / "map.zarr")
    prepare(plan.store, fixed_values(plan.job), False)
    explorer = sweep.explore(tmp_path / "map.zarr")
    try:
        browser.open(explorer.url)
        assert "pending" in browser.get("legend")
        sweep.run(tmp_path / "map.zarr", progress=False)
        browser.wait("legend", "stable coexistence")
        browser.set("name", "mean")
        browser.wait("title", "Long-run mean; h = 0.25")
        assert "&lt;img" in browser.get("legend")
        browser.set("slider h", 2)
        browser.wait("title", "h = 0.5")
        browser.hover("map", 2, 3)  # positions on a log axis are logarithms
        assert browser.wait("reading", "K = 100, r = 3").endswith(": 250")
        assert browser.width("legend", "[style*=gradient]") > 500
        browser.click("map", 2, 3)
        assert text in browser.wait("report", "x = 250")
        browser.wait("remark", "Click in")
        assert browser.get("map", "below[0].axis_label.text") == f"K: {text}"
        assert_quiet(browser, explorer.url)
    finally:
        explorer.stop()
