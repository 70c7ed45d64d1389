"""Real services and MQTT clients for the deployment tests."""

import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import threading
import time
import tomllib

import paho.mqtt.client as mqtt
import tomli_w

from peerwatt.broker.server import free_port
from peerwatt.deploy import write_bundles

PATIENCE_SECONDS = 60

# G's marginal cost is 0.1 + 0.1·p, so alone it serves a demand d at the price 0.1 + 0.1·d.
PAIR = {
    "name": "pair",
    "power_unit": "kW",
    "agents": [
        {"id": "G", "kind": "generator", "p_max": 10, "cost_a": 0.1, "cost_b": 0.1},
        {"id": "L", "kind": "load", "demand": 2.0},
    ],
}


def until(condition, describe=lambda: ""):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting\n{describe()}"
        time.sleep(0.01)
    return found


def edit_toml(path, change):
    document = tomllib.loads(path.read_text())
    change(document)
    path.write_text(tomli_w.dumps(document))


class Service:
    """A process whose every line of output must be JSON."""

    def __init__(self, command, **environment):
        self.process = subprocess.Popen(
            [*map(str, command)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | environment,
        )
        self.lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.process.stdout as output:
            for line in output:
                self.lines.append(line)

    @property
    def text(self):
        return "".join(self.lines)

    def events(self, name, after=0, **fields):
        assert all(line.startswith("{") for line in self.lines), self.text
        found = map(json.loads, self.lines[after:])
        return [e for e in found if e["event"] == name and fields.items() <= e.items()]

    def wait_for(self, name, after=0, **fields):
        def seen():
            ended = not self._reader.is_alive()
            found = self.events(name, after, **fields)
            assert found or not ended, self.text
            return found

        return until(seen, lambda: self.text)[0]

    def wait(self):
        status = self.process.wait(PATIENCE_SECONDS)
        self._reader.join()
        return status

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.wait()


class Client:
    """A plain paho client, as Node-RED or a script would be."""

    def __init__(self, port, username=None, password=None, ca_file=None, will=None):
        self.messages, self._answers = [], {}
        self.paho = paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, secrets.token_hex(8))
        if username:
            paho.username_pw_set(username, password)
        if ca_file:
            paho.tls_set(str(ca_file))
        if will:
            paho.will_set(*will)
        paho.on_connect = lambda _, __, ___, code, ____: self._answers.setdefault("login", code)
        paho.on_disconnect = lambda *_: self._answers.setdefault("dropped", True)
        paho.on_subscribe = lambda _, __, number, *___: self._answers.setdefault(number, True)
        paho.on_message = lambda _, __, message: self.messages.append(message)
        paho.connect("127.0.0.1", port)
        paho.loop_start()
        until(lambda: self._answers)
        self.accepted = self._answers.get("login") == 0

    @property
    def dropped(self):
        return "dropped" in self._answers

    def subscribe(self, *topics):
        for topic in topics:
            _, number = self.paho.subscribe(topic)
            until(lambda number=number: number in self._answers)
        return self

    def publish(self, topic, payload, retain=False):
        self.paho.publish(topic, payload, retain=retain).wait_for_publish(PATIENCE_SECONDS)

    def payloads(self, topic, after=0):
        return [message.payload for message in self.messages[after:] if message.topic == topic]

    def next_json(self, topic, fits=lambda document: True, meanwhile=lambda: None):
        """The first message from now on that fits."""
        after = len(self.messages)

        def found():
            meanwhile()
            return next(filter(fits, map(json.loads, self.payloads(topic, after))), None)

        return until(found, lambda: str(self.payloads(topic)[-3:]))

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()


class Rig:
    """One deployment in a folder, and whatever is started from it."""

    def __init__(self, folder):
        self.folder, self.out, self.port = folder, folder / "out", free_port()
        self._services, self._clients = [], []

    def deploy(self, scenario=PAIR, hosts=("a", "b"), *, options=None, broker=None, **keys):
        if isinstance(scenario, dict):
            (self.folder / "scenario.toml").write_text(tomli_w.dumps(scenario))
            scenario = self.folder / "scenario.toml"
        document = {
            "interval_seconds": 1,
            "broker": {"address": "127.0.0.1", "port": self.port, **(broker or {})},
            "hosts": [{"name": host} if isinstance(host, str) else host for host in hosts],
            **keys,
        }
        path = self.folder / "hosts.toml"
        path.write_text(tomli_w.dumps({k: v for k, v in document.items() if v is not None}))
        return write_bundles(scenario, path, self.out, **(options or {}))

    def host(self, name):
        return self.out / "hosts" / name

    def copy_of(self, name):
        """The same bundle, as on another machine."""
        copy = self.folder / f"copy-{secrets.token_hex(4)}"
        return shutil.copytree(self.host(name), copy, ignore=shutil.ignore_patterns("state"))

    def secret(self, agent, name="password"):
        return next(self.out.glob(f"hosts/*/agents/{agent}/{name}"))

    def start(self, *arguments, through=(), **environment):
        command = [*through, sys.executable, "-m", "peerwatt", *arguments]
        self._services.append(Service(command, TMPDIR=str(self.folder), **environment))
        return self._services[-1]

    def broker(self, *options):
        service = self.start("broker", self.out / "broker", *options)
        service.wait_for("listening")
        return service

    def agent(self, host, **options):
        return self.start("agent", self.host(host), **options)

    def connect(self, username=None, password=None, **options):
        options = {"port": self.port, "ca_file": self.out / "observer" / "ca.crt", **options}
        self._clients.append(Client(username=username, password=password, **options))
        return self._clients[-1]

    def login(self, user, **options):
        agent, _, kind = user.partition(".")
        if kind == "observer":
            file = self.out / "observer" / "password"
        else:
            file = self.secret(agent, "equipment-password" if kind else "password")
        client = self.connect(user, file.read_text().strip(), **options)
        assert client.accepted
        return client

    def close(self):
        # Each takes up to a second to notice.
        for client in self._clients:
            client.paho.disconnect()
        for service in self._services:
            service.process.terminate()
        for service in self._services:
            try:
                service.wait()
            finally:
                service.process.kill()
        for client in self._clients:
            client.close()
