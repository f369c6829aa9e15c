"""The report and MLflow's UI, in headless Chromium."""

import os
import re
import shutil
import signal
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from dashboards.figures import figures_of
from dashboards.report import write_report
from pipeline import tracking
from tests.commands import finish, is_alive, start, tables, wait_until
from tests.dashboards.test_report import hostile_trial

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("folder"),
    pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs chromium on PATH"),
]
MAIN_JOB = "d=1,2,3 horizons=[1e3,1e4,1e5] replications=3"


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        offline = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=offline)
        yield browser.new_page(viewport={"width": 1700, "height": 1200})
        browser.close()


@pytest.mark.parametrize(
    "make", [lambda: tables(MAIN_JOB), hostile_trial], ids=["main job", "trial"]
)
def test_the_report_draws_every_chart_with_no_error_and_no_request(page, make):
    found, problems, requests = make(), [], []
    address = write_report([found], found.folder).as_uri()
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda problem: problems.append(problem))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    for figure in figures_of(found):
        box = page.locator(f"#{figure.name} > svg").bounding_box()
        assert box["width"] > 300 and 100 < box["height"] < 1500
        assert page.locator(f"#{figure.name} .role-mark path").count() >= 2
    assert (problems, requests) == ([], [address])


def test_the_printed_links_list_the_runs_with_their_exponents(page):
    found = tables(MAIN_JOB)
    for sweep in (tables("functional=mean horizons=[100] replications=1"), found):
        tracking.track(sweep.folder)
    server = start(str(found.folder), module="pipeline.ui")
    try:
        lines = [server.stdout.readline() for _ in range(3)]
        compare, charts = (re.search(r"http\S+", line)[0] for line in lines[1:])
        assert urlsplit(compare).hostname == "127.0.0.1"
        page.goto(compare)
        metrics = page.locator("main")
        for label, exponent in found.exponents["label", "exponent"].rows():
            expect(page.get_by_text(label, exact=True).first).to_be_visible(timeout=30_000)
            expect(metrics).to_contain_text(f"{exponent:.3f}".rstrip("0"), timeout=30_000)
        page.goto(charts)
        expect(page.get_by_text("3 matching runs")).to_be_visible(timeout=30_000)
    finally:
        children = server.children(recursive=True)
        server.send_signal(signal.SIGINT)
        finish(server)
    wait_until(lambda: not any(map(is_alive, children)), seconds=10)
