"""A dashboard as its users reach it: a command, an HTTP client and a browser tab."""

import http.client
import json
import re
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace

from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

PATIENCE_SECONDS = 90
TOKEN = "a+token/for-these-tests="
MARKUP = '</script><img src=x onerror="window.broken=1"><b>&amp;'


def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


class Client:
    def __init__(self, port, token):
        self.port, self.token = port, token
        self.address = f"http://127.0.0.1:{port}/"
        self.link = f"{self.address}?token={token}"

    def send(self, method, path, **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, PATIENCE_SECONDS)) as link:
            link.request(method, path, headers=headers)
            response = link.getresponse()
            text = response.read().decode()
        return SimpleNamespace(status=response.status, headers=response.headers, text=text)

    def call(self, method, path, status):
        response = self.send(method, path, Authorization=f"Bearer {self.token}")
        assert response.status == status, response.text
        return response.text

    def get(self, path, status=200):
        return json.loads(self.call("GET", f"/api/{path}", status))

    def post(self, path, status=202):
        return json.loads(self.call("POST", f"/api/{path}", status))

    def interval(self, index):
        until(lambda: index in [one["index"] for one in self.get("state")["intervals"]])
        return self.get(f"intervals/{index}")

    def await_state(self, agent, state):
        until(lambda: self.get("state")["agents"].get(agent, {}).get("state") == state)

    def log(self):
        entries = self.get("state")["log"]
        return [" ".join([*entry["agents"], entry["text"]]) for entry in entries]

    def metrics(self):
        return samples(self.call("GET", "/metrics", 200))


def samples(text):
    return {
        "/".join([sample.name.removeprefix("peerwatt_"), *sample.labels.values()]): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


@contextmanager
def served(*arguments, port=0):
    """Run a command that serves the dashboard. `interrupt()` presses Ctrl-C and gives stdout."""
    with subprocess.Popen(
        [sys.executable, "-m", "peerwatt", *map(str, arguments), "--port", str(port)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A test runner in the background hands down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:

        def await_line(words):
            said = []
            while words not in (line := process.stderr.readline()):
                assert line, "".join(said)
                said.append(line)
            return line

        def interrupt(number=signal.SIGINT, status=0):
            process.send_signal(number)
            output, errors = process.communicate(timeout=PATIENCE_SECONDS)
            assert "Traceback" not in errors, errors
            assert process.returncode == status, errors
            return output

        try:
            link = re.search(r":(\d+)/(?:\?token=(\S+))?", await_line("Dashboard: "))
            client = Client(int(link[1]), link[2] or TOKEN)
            client.interrupt, client.await_line = interrupt, await_line
            yield client
        finally:
            process.kill()


@contextmanager
def tab(browser, address, width=1280, **options):
    """A page that must raise no error, run nobody's markup and ask nothing of another site."""
    expect.set_options(timeout=PATIENCE_SECONDS * 1000)
    page = browser.new_page(viewport={"width": width, "height": 900}, **options)
    page.set_default_timeout(PATIENCE_SECONDS * 1000)
    errors, requests = [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
    page.on("request", lambda request: requests.append(request.url))
    try:
        page.goto(address)
        yield page
        assert not errors
        assert page.locator("body img, body b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert all(url.startswith(address.partition("?")[0]) for url in requests)
    finally:
        page.close()


def figure(page, label):
    return page.locator(f'.figures > div:has(dt:text-is("{label}")) dd')


def chart(page, title):
    """What Plotly has drawn: the traces by name, and the two axis titles."""
    area = page.locator(f'.card:has(> h2:text-is("{title}")) .chart')
    expect(area.locator(".ytitle")).to_be_visible()
    traces = area.evaluate("node => node.data.map(({name, x, y}) => [name, {x, y}])")
    return dict(traces), area.locator(".xtitle, .ytitle").all_text_contents()
