"""The reports as a reader gets them: opened from disk in Chromium, with no network."""

import shutil

import pytest

from tests.present.records import HOSTILE, LONG, analysis, falling, output, plan

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
NAMES = [*HOSTILE, "温度センサー", LONG[0].replace(" ", "_")]
PRINTED_WIDTH = 672  # of A4 within the margins, in CSS pixels


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        pytest.skip("There is no Chromium on PATH.")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=QUIET)


def hostile_analysis():
    return analysis({"</title><i>": output(falling(NAMES), extras=True)}, warnings=HOSTILE)


def hostile_plan():
    return plan(NAMES, output="</title><i>")


@pytest.mark.parametrize(
    ("result", "figures", "tables"), [(hostile_analysis, 7, 4), (hostile_plan, 4, 4)]
)
@pytest.mark.slow
def test_a_report_opens_offline_with_its_figures_and_tables(
    browser, tmp_path, result, figures, tables
):
    path = tmp_path / "report.html"
    result().report(path)
    page = browser.new_context(offline=True).new_page()
    complaints = []
    requests = []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error.message))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())

    boxes = [svg.bounding_box() for svg in page.locator("figure svg").all()]
    assert len(boxes) == figures
    assert all(box["width"] > 600 and box["height"] > 200 for box in boxes)
    assert page.locator("table").count() == tables
    assert page.title().endswith("</title><i>")
    assert page.locator("script, i, td b, li b, p b").count() == 0
    assert page.locator("table").first.locator("td:first-child").all_inner_texts() == NAMES
    assert set(NAMES[:-1]) <= set(page.locator("svg").first.locator("text").all_text_contents())
    ids = page.eval_on_selector_all("[id]", "nodes => nodes.map(node => node.id)")
    assert len(ids) == len(set(ids))

    page.set_viewport_size({"width": 1100, "height": 900})
    assert page.eval_on_selector_all(
        ".blocks", "all => all.every(b => b.scrollWidth <= b.clientWidth)"
    )

    page.emulate_media(media="print")
    page.set_viewport_size({"width": PRINTED_WIDTH, "height": 900})
    assert page.evaluate("document.documentElement.scrollWidth") <= PRINTED_WIDTH
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
