"""The report in headless Chromium. These need the 'browser' extra, and `chromium` on the PATH."""

import shutil

import pytest
from support import random_edges

import mmrank

pytestmark = pytest.mark.browser
HOSTILE = [
    "<script>window.hacked = 1</script>",
    '"><img src="http://127.0.0.1:9/" onerror="window.hacked = 1">',
    "javascript:window.hacked=1",
    'https://example.org/"onmouseover="window.hacked=1',
    "</title></text></svg></style><h1>",
    "\u202eright to left\x1b[2J",
    "W" * 5000,
    "語" * 90,
]
SPELLINGS = {
    "numbers": lambda node: 10**15 + node,
    "addresses": lambda node: f"https://www.example.org/a/very/long/way/down/the/site/page-{node}?utm_source=mail",
    "hostile": lambda node: f"{HOSTILE[node % len(HOSTILE)]}{node}",
}
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    for name, spell in SPELLINGS.items():
        labels = (
            {"nodes": [(spell(at), HOSTILE[at % 8]) for at in range(0, 300, 3)], "label": 2}
            if name == "hostile"
            else {}
        )
        edges = [(spell(a), spell(b)) for a, b in random_edges(1, 300, 1500)]
        mmrank.report(edges, folder / f"{name}.html", home=edges[0][0], **labels)
    return folder


@pytest.fixture
def visit(browser, reports):
    """Opens a report. Afterwards, nothing may have been asked for and no script may have failed."""
    contexts, trouble = [], []

    def open_page(name, width=1200, **settings):
        contexts.append(browser.new_context(viewport={"width": width, "height": 800}, offline=True, **settings))
        page, address = contexts[-1].new_page(), (reports / f"{name}.html").as_uri()
        page.on("request", lambda request: request.url.startswith(("data:", address)) or trouble.append(request.url))
        page.on("pageerror", trouble.append)
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.goto(address)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert trouble == []


def column(page, number):
    cells = page.locator(f"#top tbody tr:visible > :nth-child({number})").all_inner_texts()
    return [int(cell.split()[0].replace(",", "")) for cell in cells if cell.split()[0][0].isdigit()]


def test_a_heading_sorts_and_then_reverses(visit):
    page = visit("numbers")
    assert column(page, 2)[:100] == [*range(1, 101)]
    page.get_by_role("button", name="Hub").click()
    assert column(page, 4)[:10] == [*range(1, 11)]
    page.get_by_role("button", name="Links in").click()
    assert column(page, 6) == sorted(column(page, 6), reverse=True)
    page.get_by_role("button", name="Links in").press("Enter")
    assert column(page, 6) == sorted(column(page, 6))


@pytest.mark.parametrize("width", [390, 1200])
def test_the_filter_looks_at_whole_names(visit, width):
    page = visit("addresses", width)
    wanted = page.locator("#top tbody a").nth(4).get_attribute("href")
    page.get_by_role("searchbox").fill(wanted.upper())
    assert column(page, 2) == [5]
    page.locator("#top tbody tr:visible summary").press("Enter")
    assert page.locator("#top .whole:visible").inner_text() == wanted


@pytest.mark.parametrize("name", SPELLINGS)
@pytest.mark.parametrize("width", [390, 850, 1200])
def test_nothing_scrolls_sideways_even_with_every_name_open(visit, name, width):
    page = visit(name, width)
    page.evaluate("document.querySelectorAll('details').forEach((name) => (name.open = true))")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_hostile_ids_stay_text(visit):
    page = visit("hostile", bypass_csp=True)
    links = page.eval_on_selector_all("a", "links => links.map((link) => link.getAttribute('href'))")
    assert {link.rstrip("0123456789") for link in links} == {HOSTILE[3].rstrip("1")}
    assert (page.locator("script").count(), page.locator("h1").count()) == (1, 1)
    assert page.evaluate("window.hacked") is None
    assert HOSTILE[0] in page.locator("#top").text_content()


def test_it_is_whole_with_scripts_off(visit):
    page = visit("numbers", java_script_enabled=False)
    assert column(page, 2)[:100] == [*range(1, 101)]
    assert page.locator("#arcs").is_visible()
    assert not page.get_by_role("searchbox").is_visible()


def test_it_is_dark_on_a_dark_screen_and_light_in_print(visit):
    page, paper = visit("numbers", color_scheme="dark"), "getComputedStyle(document.body).backgroundColor"
    assert page.evaluate(paper) == "rgb(20, 24, 31)"
    page.emulate_media(media="print")
    assert page.evaluate(paper) == "rgb(255, 255, 255)"
    assert not page.get_by_role("searchbox").is_visible()
