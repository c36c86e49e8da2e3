"""The explorer in a real JupyterLab, and the site. Screenshots go to outputs/browser/."""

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


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    SHOTS.mkdir(parents=True, exist_ok=True)
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    chromium = next(filter(None, map(shutil.which, names)), None)
    assert chromium, "install Chromium, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("lab")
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


@pytest.fixture(scope="module")
def page(browser, address):
    page = browser.new_page(viewport={"width": 1400, "height": 3000})
    page.goto(address)
    page.get_by_text(re.compile(r"\| Idle")).wait_for(timeout=120_000)
    page.evaluate("void window.jupyterapp.commands.execute('notebook:run-all-cells')")
    page.get_by_text(re.compile(r"P\(2\) is 0.713")).wait_for(timeout=120_000)
    page.get_by_text("radius", exact=True).wait_for(timeout=120_000)
    return page


class Panel:
    """One explorer, as a person sees and uses it."""

    def __init__(self, page, number):
        self.page = page
        self.box = page.locator(".jp-OutputArea .widget-vbox:has(> .widget-label)").nth(number)
        self.canvas = self.box.locator(".jupyter-matplotlib-figure canvas").last
        self.status = self.box.locator("> .widget-label")

    def picture(self, name):
        from playwright.sync_api import expect

        self.page.mouse.move(0, 0)
        for _ in range(2):  # one change may be queued behind another
            self.page.wait_for_timeout(1000)
            expect(self.status).not_to_contain_text("Computing", timeout=60_000)
        self.page.wait_for_timeout(1500)
        self.box.screenshot(path=SHOTS / f"{name}.png")
        self.canvas.screenshot(path=SHOTS / "canvas.png")
        return matplotlib.image.imread(SHOTS / "canvas.png")[..., :3]

    def map(self, name):
        return self.picture(name)[75:-95, 110:340]

    def drag(self, *corners):
        box = self.canvas.bounding_box()
        start, end = (
            (box["x"] + u * box["width"], box["y"] + v * box["height"]) for u, v in corners
        )
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=4)
        self.page.wait_for_timeout(500)
        self.page.mouse.up()

    def zoom(self):
        self.drag((0.22, 0.30), (0.28, 0.41))

    def light(self):
        self.drag((0.78, 0.5), (0.88, 0.5))

    def reset(self):
        self.box.get_by_role("button", name="Reset view").click()

    def field(self, label):
        return self.box.get_by_label(label, exact=True)

    def enter(self, label, value):
        self.field(label).fill(value)
        self.field(label).press("Enter")

    def choose(self, label, option):
        self.field(label).select_option(option)

    def message(self, label):
        beside = self.field(label).locator("xpath=../..").locator(".widget-html-content")
        return beside.inner_text()


@pytest.fixture
def panel(page):
    """The paper's explorer, in its first state."""
    panel = Panel(page, 0)
    for label, value in ("K", "0.65"), ("size", "0.1"), ("lag", "0"):
        panel.enter(label, value)
    panel.choose("β", "0")
    panel.choose("set", "strip")
    panel.reset()
    panel.picture("start")
    return panel


def grey(pixels):
    return (np.abs(pixels - 180 / 255).max(axis=-1) < 0.01).mean()


def white(pixels):
    return (pixels.min(axis=-1) > 0.99).mean()


def are_same(one, other):
    """A message may move the canvas by part of a pixel, and so its screenshot by a whole one."""
    shifted = (np.roll(other, rows, axis=0) for rows in (0, -1, 1))
    return any((np.abs(one - each).max(axis=-1) > 0.1).mean() < 1e-3 for each in shifted)


def test_each_control_changes_the_picture(panel):
    whole = panel.map("start")
    assert 0 < grey(whole) < 0.2
    panel.light()
    assert panel.map("lit").mean() < 0.5 * whole.mean()
    panel.reset()
    assert are_same(panel.map("reset"), whole)
    panel.zoom()
    assert grey(panel.map("zoom")) < 0.005 and "Updated in" in panel.status.inner_text()
    panel.reset()
    panel.enter("lag", "10")
    assert grey(panel.map("lag")) > 0.4
    panel.enter("lag", "0")
    panel.choose("β", "0.001")
    assert white(coupled := panel.map("coupled")) < white(whole)
    panel.choose("set", "ball")
    panel.enter("K", "0.9")
    assert np.abs(panel.map("ball") - coupled).mean() > 0.03


def test_the_order_of_zooming_lighting_and_changing_the_set_does_not_matter(panel):
    actions = {"z": panel.zoom, "l": panel.light, "s": lambda: panel.choose("set", "ball")}
    first, pictures = panel.picture("start"), []
    for order in "zls", "slz", "lsz":
        for letter in order:
            actions[letter]()
            picture = panel.picture(f"order-{order}")
        pictures.append(picture)
        panel.reset()
        assert panel.field("set").input_value() == "ball"
        assert not are_same(panel.picture("reset-ball"), first)
        panel.choose("set", "strip")
        assert are_same(panel.picture("back"), first)
    assert not are_same(pictures[0], first)
    assert are_same(pictures[0], pictures[1]) and are_same(pictures[0], pictures[2])


@pytest.mark.parametrize(
    ("label", "typed", "kept", "reason"),
    [
        ("size", "-1", "0.1", "must be positive"),
        ("size", "0.7", "0.1", "everything"),
        ("lag", "2.5", "0", "whole number"),
        ("lag", "-3", "0", "whole number"),
    ],
)
def test_a_bad_value_goes_back_with_a_message_beside_it(panel, label, typed, kept, reason):
    first = panel.picture("start")
    panel.enter(label, typed)
    assert are_same(panel.picture(f"refused-{label}"), first)
    assert reason in panel.message(label) and not panel.message("K")
    assert panel.field(label).input_value() == kept
    panel.zoom()
    assert grey(panel.map("zoom")) < 0.005 and not panel.message(label)
    panel.reset()
    assert are_same(panel.picture("reset"), first)


def test_a_set_that_does_not_fit_the_size_goes_back(panel):
    panel.choose("set", "ball")
    panel.enter("size", "0.6")
    before = panel.picture("large-ball")
    panel.choose("set", "strip")
    assert are_same(panel.picture("refused-set"), before)
    assert panel.field("set").input_value() == "ball" and "everything" in panel.message("set")


def test_a_map_of_ones_own(page):
    panel = Panel(page, 1)
    first = panel.map("own")
    panel.enter("kick", "7")
    assert white(kicked := panel.map("own-kicked")) < white(first) - 0.1
    panel.enter("radius", "1.5")
    assert grey(panel.map("own-wider")) > 5 * grey(kicked) > 0


@pytest.mark.parametrize("name", ["notebooks/prediction", "docs/method"])
def test_the_sites_equations_show_with_no_network(browser, name):
    page, asked = browser.new_context(offline=True).new_page(), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto((ROOT / f"outputs/site/{name}.html").as_uri())
    page.locator("mjx-container").first.wait_for()
    page.screenshot(path=SHOTS / f"site-{Path(name).name}.png")
    assert page.locator("mjx-container").count() == page.locator(".math").count() > 5
    assert not page.locator("mjx-merror").count()
    assert not [url for url in asked if url.startswith("http")]
