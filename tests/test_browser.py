"""The explorer, in a real JupyterLab. Screenshots go to outputs/browser/."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import matplotlib.image
import nbformat
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
SHOTS = ROOT / "outputs" / "browser"
pytestmark = pytest.mark.browser
OWN_MAP = """
import numpy as np
import rtlib as rt

def step(q, p, kick):
    p = p + kick * np.sin(q)
    return q + p, p

def back(q, p, kick):
    return q - p, p - kick * np.sin(q - p)

own = rt.Map(step, 2, 1.5, inverse=back, ranges=(-np.pi, np.pi))
Explorer(system=own, region=rt.Ball((0, 0), 0.5), steps=2e7)
"""


@pytest.fixture
def address(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks/explorer.ipynb", 4)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    notebook.cells += [nbformat.v4.new_code_cell(OWN_MAP)]
    nbformat.write(notebook, tmp_path / "explorer.ipynb")
    token = secrets.token_hex(16)
    private = {
        f"JUPYTER{k}_DIR": str(tmp_path / k) for k in ("_RUNTIME", "_CONFIG", "LAB_WORKSPACES")
    }
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--ip=127.0.0.1"]
    command += [
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.expose_app_in_browser=True",
    ]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    command += ["--allow-root"] * (os.geteuid() == 0)
    with subprocess.Popen(
        command, cwd=tmp_path, env=os.environ | private | {"JUPYTER_TOKEN": token}
    ) as lab:
        try:
            while not (found := list(tmp_path.glob("_RUNTIME/jpserver-*-open.html"))):
                assert lab.poll() is None
                time.sleep(0.5)
            (info,) = found[0].parent.glob("jpserver-*.json")
            yield f"http://127.0.0.1:{json.loads(info.read_text())['port']}/lab/tree/explorer.ipynb?token={token}"
        finally:
            lab.terminate()


def test_explorer(address):
    from playwright.sync_api import expect, sync_playwright

    SHOTS.mkdir(parents=True, exist_ok=True)
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    chromium = next(filter(None, map(shutil.which, names)), None)
    assert chromium, "install Chromium, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 1400, "height": 2600})
        page.goto(address)
        page.get_by_text(re.compile(r"\| Idle")).wait_for(timeout=120_000)
        page.evaluate("void window.jupyterapp.commands.execute('notebook:run-all-cells')")
        page.get_by_text(re.compile(r"P\(2\) is 0.713")).wait_for(timeout=120_000)
        boxes = page.locator(".jp-OutputArea .widget-vbox:has(> .widget-label)")
        page.get_by_text("radius", exact=True).wait_for(timeout=120_000)
        panel = boxes.first
        canvas = panel.locator(".jupyter-matplotlib-figure canvas").last
        status = panel.locator("> .widget-label")

        def picture(name):
            page.wait_for_timeout(2500)
            expect(status).not_to_contain_text("Computing", timeout=60_000)
            page.wait_for_timeout(1500)
            page.screenshot(path=SHOTS / f"{name}.png")
            canvas.screenshot(path=SHOTS / "canvas.png")
            print(name, status.inner_text())
            pixels = matplotlib.image.imread(SHOTS / "canvas.png")[..., :3]
            return pixels[40:-90, 95:360]  # the inside of the map

        def grey(pixels):
            return (np.abs(pixels - 180 / 255).max(axis=-1) < 0.01).mean()

        def drag(*corners):
            box = canvas.bounding_box()
            start, end = (
                (box["x"] + u * box["width"], box["y"] + v * box["height"]) for u, v in corners
            )
            page.mouse.move(*start)
            page.mouse.down()
            page.mouse.move(*end, steps=4)
            page.wait_for_timeout(500)
            page.mouse.up()

        def enter(label, value):
            field = panel.locator(".widget-text", has_text=label).locator("input")
            field.fill(value)
            field.press("Enter")

        whole = picture("start")
        assert 0.02 < grey(whole) < 0.2
        drag((0.78, 0.5), (0.88, 0.5))
        assert picture("lit").mean() < 0.5 * whole.mean()
        panel.get_by_role("button", name="Reset view").click()
        assert np.abs(picture("reset") - whole).mean() < 0.05
        drag((0.22, 0.27), (0.28, 0.38))
        zoomed = picture("zoom")
        assert grey(zoomed) < 0.005 and "Updated in" in status.inner_text()
        panel.get_by_role("button", name="Reset view").click()
        enter("lag", "10")
        assert grey(picture("lag")) > 0.4
        enter("lag", "0")
        page.locator(".widget-dropdown", has_text="β").locator("select").select_option("0.001")
        coupled = picture("coupled")
        assert (coupled.min(axis=-1) > 0.99).mean() < (whole.min(axis=-1) > 0.99).mean()
        page.locator(".widget-dropdown", has_text="set").locator("select").select_option("ball")
        enter("K", "0.9")
        assert np.abs(picture("ball") - coupled).mean() > 0.03
        enter("size", "-1")
        picture("refused")
        assert "must be positive" in status.inner_text()

        panel = boxes.last
        canvas = panel.locator(".jupyter-matplotlib-figure canvas").last
        status = panel.locator("> .widget-label")
        first = picture("own")
        enter("kick", "7")
        kicked = picture("own-kicked")
        assert (kicked.min(axis=-1) > 0.99).mean() < (first.min(axis=-1) > 0.99).mean() - 0.1
        enter("radius", "1.5")
        assert grey(picture("own-wider")) > 5 * grey(kicked) > 0
