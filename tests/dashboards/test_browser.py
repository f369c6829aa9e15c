"""The report and MLflow's UI, in headless Chromium."""

import contextlib
import itertools
import os
import re
import shlex
import shutil
import signal
from urllib.parse import urlsplit

import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from dashboards.figures import figures_of
from dashboards.report import write_report
from dashboards.text.display import significant
from pipeline import tracking
from tests.commands import QUICK, finish, is_alive, start, tables, wait_until
from tests.dashboards.test_overview import large_sweep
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
ROWS_IN_SIGHT = """count => [...document.querySelectorAll(".ag-center-cols-container .ag-row")].map(
    row => [...row.children]
        .sort((a, b) => a.offsetLeft - b.offsetLeft).slice(0, count).map(cell => cell.innerText))"""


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


def test_a_mark_tells_its_numbers_and_a_series_can_be_switched_off(page):
    found = tables(f"{QUICK} d=3 policy=fucb,famoss")
    page.goto(write_report([found], found.folder).as_uri())
    figure = page.locator("#regret")
    fucb, famoss = (
        figure.locator(f'.mark-symbol > [aria-label^="policy={name} · simulated · subjects"]')
        for name in ("fucb", "famoss")
    )
    famoss.last.hover()
    regret = found.curves.filter(policy="famoss")["regret_mean"][-1]
    expect(page.get_by_role("tooltip")).to_contain_text(f"regret: {significant(regret)}")
    switch = figure.get_by_role("checkbox", name="policy=famoss")
    switch.click()
    expect(famoss.filter(visible=True)).to_have_count(0)
    expect(fucb.filter(visible=True)).to_have_count(3)
    switch.press(" ")
    expect(famoss.filter(visible=True)).to_have_count(3)


def test_the_table_of_a_large_sweep_can_be_sorted_and_filtered(page):
    found, problems = large_sweep(20, 20), []
    page.on("pageerror", lambda problem: problems.append(problem))
    page.goto(write_report([found], found.folder).as_uri())
    table, status = page.locator("#overview .long"), page.get_by_role("status")
    rows = table.locator("tbody tr")
    expect(status).to_have_text("400 of 400 rows, of which the first 200 are shown")
    for _ in range(2):
        table.get_by_role("button", name="limit").click()
    highest = found.exponents.sort("exponent_limit")["gamma", "alpha"].row(-1)
    assert tuple(map(float, rows.first.locator("td").all_inner_texts()[:2])) == highest
    page.get_by_role("button", name="Show all").click()
    expect(rows).to_have_count(400)
    page.get_by_label("Filter").fill("gamma=0.5")  # and not 0.51, nor alpha=0.5
    expect(rows).to_have_count(20)
    page.get_by_label("Filter").fill("gamma=0.50 easy")
    expect(rows).to_have_count(1)
    page.get_by_label("Filter").fill("gamma = 0.5,0.51")
    expect(rows).to_have_count(40)
    page.get_by_label("Filter").fill("gamma>=0.51 gamma<0.54")
    expect(rows).to_have_count(60)
    page.get_by_label("Filter").fill("")
    page.get_by_label("Verdict", exact=True).select_option("above the rate")
    expect(status).to_have_text("2 of 400 rows")
    assert not problems


@contextlib.contextmanager
def printed_links(folder):
    server = start(shlex.quote(str(folder)), module="pipeline.ui")
    try:
        lines = itertools.takewhile(lambda line: "Ctrl-C" not in line, server.stdout)
        yield re.findall(r"http\S+", "".join(lines))
    finally:
        children = server.children(recursive=True)
        server.send_signal(signal.SIGINT)
        finish(server)
    wait_until(lambda: not any(map(is_alive, children)), seconds=10)


@pytest.mark.parametrize(
    "axes",
    [
        "d=1,2,3",
        "d=1,2,3 alpha=0.25,0.5,0.75 seed=0,1 policy.beta=3,4",
    ],
    ids=["3", "36"],
)
def test_the_printed_link_needs_no_click_even_after_a_move(page, folder, axes):
    other, found = tables(f"{QUICK} seed=7"), tables(f"{QUICK} {axes}")
    (found.folder / "report.html").write_text("<h1>The report</h1>")
    for sweep in (other, found):
        tracking.track(sweep.folder)
    (folder / "results").rename(folder / "sent away")
    page.set_default_timeout(30_000)
    expect.set_options(timeout=30_000)
    page.set_viewport_size({"width": 1700, "height": 1700})
    keys = re.findall(r"(\S+)=", axes)
    with printed_links(folder / "sent away") as (table, charts, report):
        assert urlsplit(table).hostname == "127.0.0.1"
        page.goto(table)
        expect(page.get_by_text(f"{found.exponents.height} matching runs")).to_be_visible()
        metrics = ("exponent_limit", "upper_rate", "lower_rate")
        for name in (*keys, *metrics, "verdict"):
            expect(
                page.get_by_role("columnheader").get_by_text(name, exact=True)
            ).to_be_in_viewport()
        shown = {
            tuple(
                text if k == len(keys) + 3 else round(float(text), 5) for k, text in enumerate(row)
            )
            for row in page.evaluate(ROWS_IN_SIGHT, len(keys) + 4)
        }
        rounded = found.exponents.select(pl.col(*keys, *metrics).round(5), "verdict")
        assert shown == set(rounded.rows())

        page.goto("about:blank")  # the links differ only after their #
        page.goto(charts)
        titles = page.get_by_test_id("experiment-view-compare-runs-card").locator("h4")
        expect(titles.nth(0)).to_have_text("log10_regret")
        expect(titles.nth(1)).to_have_text("upper_rate vs. exponent_limit")
        lines = page.locator(".js-plotly-plot").first.locator("path.js-line")
        expect(lines).to_have_count(2 * found.exponents.height)  # as logged, and smoothed
        colours = lines.evaluate_all("lines => lines.map(line => line.style.stroke)")
        assert len(set(colours)) == found.exponents.height

        page.goto(report)
        expect(page.get_by_text("curves.parquet")).to_be_visible()
        expect(page.frame_locator("iframe").get_by_text("The report")).to_be_visible()
    assert not (folder / "results").exists()
