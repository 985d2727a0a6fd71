"""The page of `jitvm profile --html`. The tests that need a browser are skipped without one."""

import shutil

import pytest

from jitvm import assemble, profile
from tests.command_line import EXAMPLES, jitvm, saved

MARKUP = '</script><img src=x onerror="document.title=1"> <!-- $style &amp;'
NAME = "<b>&$data.asm"
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
QUIET += ["--disable-background-networking", "--disable-component-update"]
REMAINDER = '[data-key="0-54"]'  # the line of prime.asm that has i32.rem


def write_page(folder, text, name, *flags):
    page = folder / "page.html"
    jitvm("profile", "--html", page, *flags, saved(folder, text, name))
    return page


@pytest.fixture(scope="module")
def prime_page(tmp_path_factory):
    text = (EXAMPLES / "prime.asm").read_text().replace("i32.rem", f"i32.rem ; {MARKUP}")
    return write_page(tmp_path_factory.mktemp("page"), text, NAME)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a page. An error, a console message or a request for anything else fails the test."""
    problems, tabs = [], []

    def open_page(path, **options):
        tabs.append(tab := browser.new_page(**options))
        tab.on("console", lambda message: problems.append(message.text))
        tab.on("pageerror", problems.append)
        tab.on("request", lambda request: request.is_navigation_request() or problems.append(request.url))
        tab.goto(path.as_uri())
        return tab

    yield open_page
    for tab in tabs:
        tab.close()
    assert not problems


def test_choosing_a_line_marks_its_counterparts(visit, prime_page):
    tab = visit(prime_page)
    tab.click(f"#source {REMAINDER}")
    assert "777,674" in tab.inner_text("#source .marked")
    assert tab.text_content("#graph .marked") == "i32.rem"
    for stage in ("Emitted IR", "Optimised IR", "Machine code"):
        tab.click(f"#stages >> text={stage}")
        assert tab.locator("#code .marked").count() == tab.locator(f"#code {REMAINDER}").count() > 0
    tab.click('#source [data-key="0-30"]')
    assert tab.locator("#function option:checked").inner_text() == "count_primes"
    tab.keyboard.press("ArrowDown")
    assert "local.set found" in tab.inner_text("#source .marked")
    tab.locator(f"#code {REMAINDER}").first.click()
    assert "i32.rem" in tab.inner_text("#source .marked")


def test_markup_is_shown_as_text(visit, prime_page):
    tab = visit(prime_page)
    assert MARKUP in tab.inner_text(f"#source {REMAINDER}")
    assert tab.title().startswith(NAME) and tab.locator("img, b").count() == 0


def test_dark_and_phone_width(visit, prime_page):
    light = visit(prime_page, color_scheme="light")
    dark = visit(prime_page, color_scheme="dark", viewport={"width": 360, "height": 700})
    colour = "getComputedStyle(document.body).backgroundColor"
    assert light.evaluate(colour) != dark.evaluate(colour)
    assert dark.evaluate("document.documentElement.scrollWidth") == 360


def test_a_script_that_traps_before_anything_is_compiled(visit, tmp_path):
    tab = visit(write_page(tmp_path, "var a = 0;\nprint 1 / a;\n", "s.cies"))
    assert "division by zero" in tab.inner_text("#ending")
    assert "Nothing was compiled" in tab.inner_text("#code")


def test_the_file_holds_no_markup_of_the_users_and_no_probe(prime_page):
    text = prime_page.read_text("utf-8")
    assert "<img" not in text and "<b>" not in text and "probe" not in text


def test_the_page_never_replaces_the_program(tmp_path):
    path = saved(tmp_path, ".func main\nnop")
    assert jitvm("profile", "--html", path, path).status == 2 and path.read_text() == ".func main\nnop"


def test_a_profile_shows_itself_in_a_notebook(visit, tmp_path):
    report = profile(assemble(f".func main\n push 1 ; {MARKUP}\n drop", name=NAME))
    (notebook := tmp_path / "notebook.html").write_text(f"<h1>mine</h1>{report._repr_html_()}", "utf-8")
    tab = visit(notebook)
    assert MARKUP in tab.frame_locator("iframe").locator("#source").inner_text()
    assert tab.locator("h1").all_inner_texts() == ["mine"]
