"""Reading a report as its user sees it."""

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
from PIL import Image

# Markup for HTML, SVG and a script, TeX for matplotlib, a template's braces and a control code.
MARKUP = "<u>$\\x$</u>'\"&{{1}}"
LONG_MARKUP = f"</script><u id=planted>{MARKUP}\x01"
_SVG = "{http://www.w3.org/2000/svg}"


class Browser:
    def __init__(self, context):
        self._page, self._faults, self._opened = context.new_page(), [], set()
        self._page.on("pageerror", lambda error: self._faults.append(str(error)))
        self._page.on("console", self._logged)
        self._page.on("request", self._requested)

    def open(self, path, unfolded=True):
        self._opened.add(path.as_uri())
        self._page.goto(path.as_uri(), timeout=120_000)
        broken = "[...document.images].filter(i => !i.naturalWidth).map(i => i.alt)"
        assert self._page.evaluate(broken) == []
        if self._page.locator(".viewer").count():
            self._page.wait_for_selector(".viewer.ready", timeout=120_000)
        if unfolded:
            self._page.evaluate("document.querySelectorAll('.fold').forEach(f => f.open = true)")
        return self._page

    def close(self):
        self._page.close()
        return self._faults

    def _logged(self, message):
        # A request that the page's own policy blocks shows only here.
        if message.type == "error":
            self._faults.append(message.text)

    def _requested(self, request):
        if not request.url.startswith("data:") and request.url not in self._opened:
            self._faults.append(f"requested {request.url}")


def value(text):
    """The number that a cell shows."""
    return float("nan") if text == "–" else float(text.strip("()").replace("−", "-"))


def table_rows(page, selector):
    """Each row as {heading: text}."""
    return page.locator(f"{selector} table").evaluate(
        """table => [...table.tBodies[0].rows].filter(row => !row.hidden).map(row =>
        Object.fromEntries([...row.cells].map((cell, i) =>
            [table.rows[0].cells[i].textContent, cell.textContent])))"""
    )


def svg_texts(svg):
    return ["".join(text.itertext()) for text in ElementTree.fromstring(svg).iter(f"{_SVG}text")]


def embedded_svg(image):
    return base64.b64decode(image.get_attribute("src").partition(",")[2]).decode()


def pixels(element):
    return np.asarray(Image.open(io.BytesIO(element.screenshot())).convert("RGB"), int)


def first_page_breaks(page, paper):
    """How many pages the first screen takes in print."""
    page.add_style_tag(content="section, footer { display: none }")
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper)))


def assert_every_citation_has_its_reference(markdown):
    """A methods text lists exactly the works that it cites, by first author and year."""
    body, _, references = markdown.partition("## References")
    cited = set(re.findall(r"\(([A-Z][a-z]+)[^()]*, (\d{4})\)", body))
    listed = set(re.findall(r"^- ([A-Z][a-z]+).*? \((\d{4})\)", references, re.MULTILINE))
    assert cited and cited == listed


def has_colour(image, colour):
    """Which pixels are close to a colour that is given as #rrggbb."""
    return np.abs(image - list(bytes.fromhex(colour[1:]))).max(axis=2) < 25


class Chart:
    """A chart as the browser draws it, read off against its own tick labels."""

    def __init__(self, page, svg):
        page.set_content(f'<body style="margin: 0">{svg}')
        self._texts = page.evaluate(
            """[...document.querySelectorAll("text")].map(text => {
                const box = text.getBoundingClientRect();
                return [text.textContent, box.x + box.width / 2, box.y + box.height / 2];
            })"""
        )
        self.image = pixels(page.locator("svg"))

    def centres(self, label):
        """The (x, y) of each text with these words, in the order of drawing."""
        return [(x, y) for text, x, y in self._texts if text == label]

    def runs(self, colour, y):
        """The first and last x of each stretch of a colour along one row of pixels."""
        edges = np.diff(np.r_[0, has_colour(self.image, colour)[round(y)], 0])
        return np.column_stack([np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)])

    def darkest_y(self, x, top, bottom):
        """The height at which a dark line crosses one column of pixels."""
        column = self.image[round(top) : round(bottom), round(x)].sum(axis=1)
        return round(top) + column.argmin()


def is_warm(image):
    return (image[..., 0] > 140) & (image[..., 0] - image[..., 2] > 90)


def letters_nearest_the_blob(image):
    """For each warm pixel in a brain picture's first row, the nearest side letter across it."""
    root = ElementTree.fromstring(embedded_svg(image))
    marks = [text for text in root.iter(f"{_SVG}text") if text.get("class") == "side"]
    assert {mark.text for mark in marks} == {"L", "R"}
    shown = pixels(image)
    scale = shown.shape[1] / float(root.get("width"))
    # Below the title and its colour bar.
    top, height = 30, float(next(root.iter(f"{_SVG}image")).get("height"))
    x = np.nonzero(is_warm(shown[int(top * scale) : int((top + height) * scale)]))[1] / scale
    at = np.array([float(mark.get("x")) for mark in marks])
    return [marks[i].text for i in np.abs(x[:, None] - at).argmin(axis=1)]


def viewer_letters(page):
    """The letters nearest to the warm pixels of the viewer's axial and coronal slices."""
    found = set()
    for view in (page.locator(".viewer .axial"), page.locator(".viewer .coronal")):
        x = np.nonzero(is_warm(pixels(view.locator("canvas"))))[1]
        assert len(x) > 50
        x = x + view.locator("canvas").bounding_box()["x"]
        at = {span.inner_text(): span.bounding_box()["x"] for span in view.locator("span").all()}
        found |= set(np.where(np.abs(x - at["L"]) < np.abs(x - at["R"]), "L", "R"))
    return found
