"""Opening a report in a browser, and what every page has to keep to."""

from helpers import write

from distbandit.present.report.page import render

# Whether a cell's text spills out of it, or two labels of an axis touch.
CROWDED = """() => {
    const box = node => { const range = document.createRange(); range.selectNodeContents(node); return range.getBoundingClientRect() }
    const spills = cell => box(cell).width > cell.getBoundingClientRect().width + 1
    return [...document.querySelectorAll('tr:nth-child(-n+12) :is(td, th)')].some(cell => !cell.matches('.range') && spills(cell))
        || [...document.querySelectorAll('.axis')].map(axis => [...axis.querySelectorAll(':not(:empty)')].map(box))
            .some(labels => labels.slice(1).some((label, before) => labels[before].right > label.left))
}"""  # noqa: E501
BROKEN_NUMBERS = r"""() => [...document.querySelectorAll('tr:nth-child(-n+12) td:not(.text), .axis span')]
    .flatMap(cell => [...cell.childNodes].filter(node => node.data))
    .flatMap(node => [...node.data.matchAll(/\S*\d\S*/g)].filter(word => {
        const range = document.createRange()
        range.setStart(node, word.index)
        range.setEnd(node, word.index + word[0].length)
        return range.getClientRects().length > 1
    }).map(word => word[0]))"""


def watched(page):
    """Gather a page's errors, and what its content security policy blocks."""
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    return faults


def view(browser, result):
    """Open a report wide, at the narrowest that keeps its columns, and on a phone. Check it, and give its text."""
    path = write("report.html", render(result).encode())
    assert path.stat().st_size < 2_000_000
    for width in (1200, 961, 360):
        page, requests = browser.new_page(viewport={"width": width, "height": 800}), []
        page.on("request", lambda request: requests.append(request.url))  # noqa: B023
        faults = watched(page)
        page.goto(path.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert not page.evaluate(CROWDED)
        assert page.evaluate(BROKEN_NUMBERS) == []
        assert page.locator("main b:not([style]), main img:not([alt])").count() == 0
        assert page.locator("script").count() == 2 * page.locator("#cells").count()
        assert page.title().endswith("· distbandit")
        assert faults == []
        text, images = page.inner_text("main"), page.locator("img").count()
        page.close()
    return text, images
