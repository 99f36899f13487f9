"""The live page and the report, in a real browser."""

import http.client
import os
import re
import shutil
import subprocess

import pytest
from simulations import command, dipeptide

import biasengine
from biasengine.monitor.report import write_report

MARKUP = "<b>x<br><img>&amp;"
COMMENT = "# </script><script>document.title = 'markup'</script> <!--"
BIAS = f"""{COMMENT}
{MARKUP}: DISTANCE ATOMS=2,19
m: METAD ARG={MARKUP} SIGMA=0.05 HEIGHT=1 PACE=50 BIASFACTOR=8
"""
FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
POINTS = """[...document.querySelectorAll('figure')].find((figure) => figure.innerText.startsWith('CVCF'))
    .querySelector('.plot').data[0].y"""


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A running simulation, its folder, and the port of `biasengine watch`."""
    simulation, folder = dipeptide(), tmp_path_factory.mktemp("page") / "<i>run"
    with biasengine.attach(simulation, BIAS, out=folder, log_every=10, monitors={"clusters": "none"}):
        simulation.step(401)
        with subprocess.Popen(command("watch", folder, "--port", 0), stdout=subprocess.PIPE, text=True) as server:
            try:
                yield simulation, folder, int(re.search(r"http://127.0.0.1:(\d+)/", server.stdout.readline())[1])
            finally:
                server.terminate()


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*FLAGS.split(), "--disable-sync"])


def visit(browser, address):
    """The page once it is drawn, and lists of its complaints and requests, which go on growing."""
    page, complaints, requests = browser.new_page(), [], []
    page.set_default_timeout(300_000)
    page.on("console", lambda message: message.type in ("error", "warning") and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    page.wait_for_selector("body[data-step]")
    return page, complaints, requests


def assert_drawn_with_labels_as_text(page):
    figures = page.locator("figure").all()
    assert len(figures) >= 5 and all(figure.locator(".scatterlayer path").count() for figure in figures)
    assert page.inner_text("h1") == "<i>run" and f"METAD m on {MARKUP}" in page.locator("h2").all_inner_texts()
    assert f"{MARKUP} (nm)" in page.locator(".ytitle").all_text_contents()
    assert page.locator("img, i, main b").count() == 0


def test_the_page_draws_and_shows_new_data_without_a_reload(live, browser):
    simulation, _, port = live
    page, complaints, requests = visit(browser, f"http://127.0.0.1:{port}/")
    assert_drawn_with_labels_as_text(page)
    assert page.inner_text("#state") == "running" and "Too short" in page.inner_text("#verdicts")
    before = page.evaluate(POINTS)
    simulation.step(300)
    page.wait_for_selector(f"body[data-step='{simulation.currentStep}']")
    after = page.evaluate(POINTS)
    assert len(after) == len(before) + 3 and after[1 : len(before)] == before[1:]
    assert complaints == [] and requests.count(f"http://127.0.0.1:{port}/") == 1
    assert all(url.startswith((f"http://127.0.0.1:{port}/", "data:")) for url in requests)
    page.close()


def test_the_report_is_one_file_with_inputs_and_papers(live, browser, tmp_path):
    write_report(live[1], tmp_path / "report.html")
    page, complaints, requests = visit(browser, (tmp_path / "report.html").as_uri())
    assert_drawn_with_labels_as_text(page)
    assert page.text_content("pre") == BIAS and page.title() == "<i>run: running"
    assert "Laio and Parrinello" in page.inner_text("#citations")
    assert complaints == [] and len([url for url in requests if not url.startswith("data:")]) == 1
    page.close()


@pytest.mark.parametrize(
    ("method", "path", "host", "expected"),
    [
        ("GET", "/data.json?now", "localhost:9000", 200),
        ("GET", "/data.json", "another-name.invalid", 403),
        ("GET", "/log.h5", "127.0.0.1", 404),
        ("GET", "/../status.json", "127.0.0.1", 404),
        ("POST", "/data.json", "127.0.0.1", 501),
    ],
)
def test_the_server_answers_only_for_its_own_routes_and_name(live, method, path, host, expected):
    connection = http.client.HTTPConnection("127.0.0.1", live[2], timeout=300)
    connection.request(method, path, headers={"Host": host})
    assert connection.getresponse().status == expected
    connection.close()
