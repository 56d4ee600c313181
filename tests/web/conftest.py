import threading
from contextlib import ExitStack, contextmanager

import pytest

from mvgcnn.web.server import Server


@contextmanager
def running(page):
    server = Server(page)
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        yield server
    finally:
        server.stop()
        thread.join()


@pytest.fixture
def serve():
    """Serves a page in this process, and gives its address."""
    with ExitStack() as stack:
        yield lambda page: stack.enter_context(running(page)).address


@pytest.fixture
def visit(browser, serve):
    """Opens a page or an address in a tab. No script may fail, or ask for anything elsewhere."""
    context, faults = browser.new_context(viewport={"width": 1366, "height": 660}), []

    def new_tab(page):
        address, tab = page if isinstance(page, str) else serve(page), context.new_page()
        tab.on("pageerror", lambda error: faults.append(error.stack))
        tab.on("request", lambda asked: asked.url.startswith(address) or faults.append(asked.url))
        tab.goto(address)
        tab.wait_for_selector("body[data-ready]")
        return tab

    yield new_tab
    context.close()
    assert faults == []
