"""`mpeg explore`: what its server refuses, and its page in Chromium."""

import http.client
import json
import os
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

from support import EXAMPLES, MPEG, hear_ctrl_c, mpeg

JSON = {"Content-Type": "application/json"}


@contextmanager
def exploring(model, *options):
    command = [*MPEG, "explore", model, "--json", "--seed", "1", *options]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, text=True, preexec_fn=hear_ctrl_c) as server:
        try:
            yield json.loads(server.stdout.readline())["url"]
        finally:
            server.send_signal(signal.SIGINT)
            errors = server.communicate(timeout=30)[1]
    assert server.returncode in (0, -signal.SIGINT) and "Traceback" not in errors, errors


@pytest.fixture(scope="module")
def queue():
    with exploring(EXAMPLES / "queue.pi") as url:
        yield urlsplit(url)


def ask(address, path, body=None, **headers):
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=30)
    connection.request("GET" if body is None else "POST", path, body, JSON | headers)
    with connection.getresponse() as response:
        return response.status, response.read()


def test_what_the_server_refuses(queue):
    take = json.dumps({"version": 0, "number": 1})
    assert queue.hostname == "127.0.0.1"
    for host in ("example.org", f"example.org:{queue.port}", f"localhost.example.org:{queue.port}", ""):
        assert ask(queue, "/model", Host=host)[0] == ask(queue, "/take", take, Host=host)[0] == 403
    for origin in ("http://example.org", "null", f"http://127.0.0.1:{queue.port + 1}", f"https://{queue.netloc}"):
        assert ask(queue, "/model", Origin=origin)[0] == ask(queue, "/take", take, Origin=origin)[0] == 403
    assert ask(queue, "/take", take, **{"Content-Type": "text/plain"})[0] == 400
    for body in ("", "[1]", "{", "[" * 900, '{"version": 0, "number": "1"}', '{"version": 0, "number": true}'):
        assert ask(queue, "/take", body)[0] == 400
    assert ask(queue, "/../server.py")[0] == ask(queue, "/take")[0] == ask(queue, "/nothing", take)[0] == 404
    assert json.loads(ask(queue, "/state", Host=f"localhost:{queue.port}")[1])["step"] == 0

    assert json.loads(ask(queue, "/take", take, Origin=f"http://{queue.netloc}")[1])["term"] == "Queue[1]"
    stale = json.loads(ask(queue, "/take", take)[1])
    assert stale["term"] == "Queue[1]" and "another tab" in stale["error"]


def test_a_silent_connection_holds_nobody_up(queue):
    with socket.create_connection((queue.hostname, queue.port)) as silent:
        assert ask(queue, "/")[0] == 200
        silent.sendall(b"GET / HTTP/1.0\r\nHost: localhost\r\n\r\n")
        assert silent.recv(15) == b"HTTP/1.0 200 OK"


def test_a_port_in_use():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = mpeg("explore", "-", "--port", taken.getsockname()[1], "--no-browser", stdin="init 0;")
    assert result.exit_code == 2 and "in use" in result.stderr


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("there is no Chromium: put it on PATH, or name it in CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def page_of(browser, model, *options):
    """The page must ask nobody but its server, and log no error."""
    with exploring(model, *options) as url, browser.new_context(reduced_motion="reduce") as context:
        page, faults = context.new_page(), []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.goto(url)
        yield settled(page)
        assert not faults


def settled(page):
    page.wait_for_selector("body[aria-busy=false]")
    return page


def click(page, selector):
    page.locator(selector).first.click()
    settled(page)


def places(page):
    nodes = page.locator("#link-nodes > g").all()
    return {node.get_attribute("data-node"): node.get_attribute("transform") for node in nodes}


def test_the_philosophers_in_a_browser(browser):
    with page_of(browser, EXAMPLES / "philosophers.pi") as page:
        assert (page.locator(".member").count(), page.locator("#links .private").count()) == (10, 5)
        assert page.locator("#links line").count() == 15
        before = places(page)
        page.locator("#transitions button").first.hover()
        assert page.locator(".member.lit text").all_text_contents() == ["Think"]
        for _ in range(3):
            click(page, "#transitions button")
        assert page.inner_text("#status") == "step 3: tangible"
        assert "Eat(fork0,fork1)" in page.inner_text("#term")
        assert "eating = 1" in page.inner_text("#measures")
        assert places(page).items() < before.items()  # two forks were picked up, and nothing has moved
        assert page.locator("#trace li").count() == page.locator("#chain .tangible").count() == 4

        click(page, ".member:has-text('Eat')")
        assert "stochastic binder" in page.inner_text("#eclass")
        assert "Eat(fork0,fork1)" in page.locator("#eclass .term").all_text_contents()

        click(page, "#trace button")
        assert places(page) == before
        assert page.locator("#chain .tangible").count() == 4
        click(page, "#chain .next")
        page.keyboard.press("b")
        assert settled(page).inner_text("#status") == "step 0: tangible"


@pytest.mark.slow
def test_an_infinite_model_with_markup_in_it(browser, tmp_path):
    markup = "</pre><img src=x onerror=alert(1)><script>alert(2)</script>"
    (model := tmp_path / "<i>m.pi").write_text(f"# {markup}\nA = (1).(A | a<b> | a<img>); init A;")
    with page_of(browser, model) as page:
        click(page, "#run")
        assert sorted(page.locator(".member text").all_text_contents()) == ["A", "a<b> × 20", "a<img> × 20"]
        click(page, ".member:has-text('a<img>')")
        assert "a<img>" in page.inner_text("#eclass")
        assert markup in page.text_content("#model") and "<i>m.pi" in page.inner_text("h1")
        assert (page.locator("img, i").count(), page.locator("script").count()) == (0, 1)
        click(page, "#quit")
        assert page.inner_text("#status") == "mpeg has stopped"


@pytest.mark.slow
def test_a_prism_model_with_markup_in_it(browser, tmp_path):
    markup = "</pre><img src=x onerror=alert(1)>"
    (model := tmp_path / "m.sm").write_text(f"// {markup}\nctmc module a x : bool; [] !x -> (x'=true); endmodule")
    with page_of(browser, model) as page:
        click(page, "#transitions button")
        assert (page.inner_text("#status"), page.inner_text("#term")) == ("step 1: deadlock", "A[x=true]")
        assert markup in page.text_content("#model") and page.locator("img").count() == 0


@pytest.mark.slow
def test_a_fault_is_shown_and_the_walk_goes_on(browser, tmp_path):
    (model := tmp_path / "m.pi").write_text("Q[n] = (n).Q[n-2] + (5).(tau.0 + (1).0); init Q[1];")
    with page_of(browser, model) as page:
        click(page, "#transitions button")
        assert "Q[-1]" in page.inner_text("#error")
        page.keyboard.press("2")
        assert settled(page).locator("#error").is_hidden()
        assert [button.is_disabled() for button in page.locator("#transitions button").all()] == [False, True]
        click(page, "#random")
        assert page.inner_text("#status") == "step 2: deadlock"
