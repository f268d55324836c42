"""Ways to find things on the page."""

import json
from urllib.parse import urlencode


def address_of(service):
    return f"#{urlencode({'service': service})}"


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def shape(page, name):
    """A node or link on the map."""
    return page.locator(f"#map g[data-name={json.dumps(name)}]")


def lanes(page, route):
    """The links under a drawn path, in order."""
    found = page.locator(f"#map .route.{route} .lane")
    return found.evaluate_all("lanes => lanes.map(lane => lane.dataset.link)")


def middle_of(line):
    return line.evaluate("""line => {
      const { x, y } = line.getPointAtLength(line.getTotalLength() / 2);
      return [x, y];
    }""")


def stops(page):
    """The names of the nodes in the stack picture."""
    return page.locator(".picture .stop > title")


def find(page, name):
    page.get_by_label("Find on the map").fill(name)
    page.keyboard.press("Enter")
    return page.locator("#card")


def new_service(page, **texts):
    """The form, with these inputs filled and its folds open wherever that was needed."""
    page.locator("#map .node").first.wait_for()
    button(page, "New service").click()
    form = page.locator("#form")
    for name, text in texts.items():
        if not (control := form.locator(f"[name={name}]")).is_visible():
            form.locator("details", has=page.locator(f"[name={name}]")).locator("summary").click()
        control.fill(text)
    return form
