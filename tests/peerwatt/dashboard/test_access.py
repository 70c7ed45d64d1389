import socket

import pytest

from peerwatt.dashboard import Access, Dashboard
from peerwatt.errors import InputError
from tests.peerwatt.dashboard.watching import TOKEN, Client

READS = ["/", "/api/state", "/api/intervals/0", "/metrics", "/static/parts.js", "/omie/"]


class Buttons:
    def __init__(self):
        self.pressed = []

    async def submit(self, action, agent):
        self.pressed.append((action, agent))


@pytest.fixture
def serve():
    pages = []

    def start(**options):
        access = Access(port=0, **options)
        pages.append(page := Dashboard(access).__enter__())
        page.page_state.set_agent("G1", "online")
        page.api.controls = Buttons()
        page.announce()
        return Client(access.port, access.token), page

    yield start
    for page in pages:
        page.__exit__()


def test_on_loopback_anyone_reads_and_only_the_token_presses(serve):
    client, page = serve()
    own = f"http://127.0.0.1:{client.port}"
    bearer, cookie = f"Bearer {client.token}", f"peerwatt-{client.port}={client.token}"
    assert client.send("GET", "/metrics").status == 200
    for headers, status in [
        ({}, 401),
        ({"Origin": own}, 401),
        ({"Origin": own, "Authorization": f"{bearer}x"}, 401),
        ({"Origin": own, "Authorization": "Bearer ñ"}, 401),
        ({"Cookie": cookie}, 403),
        ({"Cookie": cookie, "Origin": "null"}, 403),
        ({"Cookie": cookie, "Origin": "http://127.0.0.1:1"}, 403),
        ({"Authorization": bearer, "Origin": "http://other.example"}, 403),
        ({"Cookie": cookie, "Origin": "http://other.example", "Host": "other.example"}, 403),
    ]:
        assert client.send("POST", "/api/agents/G1/kill", **headers).status == status, headers
    assert client.send("POST", f"/api/next?token={client.token}", Origin=own).status == 401
    assert client.send("GET", "/api/agents/G1/kill", Authorization=bearer).status == 405
    assert "no agent" in client.post("agents/G9/kill", 404)["error"]
    assert page.api.controls.pressed == []

    assert client.send("POST", "/api/agents/G1/kill", Cookie=cookie, Origin=own).status == 202
    client.post("next")
    assert page.api.controls.pressed == [("kill", "G1"), ("next", None)]


def test_a_given_token_guards_every_route_and_stays_out_of_the_log(serve, capsys):
    client, _ = serve(token=TOKEN)
    assert TOKEN not in capsys.readouterr().err
    assert [client.send("GET", path).status for path in READS] == [401] * len(READS)
    assert client.send("GET", "/?token=wrong").status == 401
    entry = client.send("GET", f"/api/state?a=1&token={TOKEN}")
    assert (entry.status, entry.headers["Location"]) == (303, "./state?a=1")
    cookie, *flags = entry.headers["Set-Cookie"].split("; ")
    assert {"HttpOnly", "SameSite=Lax"} <= set(flags)
    assert client.send("GET", "/api/state", Cookie=cookie).status == 200


def test_only_this_machine_s_names_are_served(serve):
    client, _ = serve()
    for host in ["localhost:9000", "[::1]:80", "127.0.0.1"]:
        assert client.send("GET", "/api/state", Host=host).status == 200
    for host in ["other.example", "localhost.other.example", "127.0.0.1@x", "192.0.2.7", ""]:
        assert {client.send("GET", path, Host=host).status for path in READS} == {403}
    proxied = Access(token=TOKEN, allowed_hosts=["Market.example"])
    assert proxied.accepts_host("market.example:443")
    assert not proxied.accepts_host("other.example")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"host": "0.0.0.0"}, "needs a token"),
        ({"host": "::"}, "needs a token"),
        ({"allowed_hosts": ["market.example"]}, "needs a token"),
        ({"token": "short"}, "16 to 256"),
        ({"host": "localhost:80"}, "no port"),
    ],
)
def test_unsafe_settings_are_refused_before_listening(options, words):
    with pytest.raises(InputError, match=words):
        Access(**options)


def test_a_busy_port_is_named(serve):
    client, _ = serve()
    with pytest.raises(InputError, match=f"port {client.port}: .*--port 0"):
        Dashboard(Access(port=client.port)).__enter__()


def test_an_unchanged_state_is_not_sent_again(serve):
    client, page = serve()
    tag = {"If-None-Match": client.send("GET", "/api/state").headers["ETag"]}
    assert client.send("GET", "/api/state", **tag).status == 304
    page.page_state.set_agent("G1", "offline")
    assert '"offline"' in client.send("GET", "/api/state", **tag).text


def test_https_typed_by_mistake_prints_nothing(serve, caplog):
    client, _ = serve()
    with socket.create_connection(("127.0.0.1", client.port)) as link:
        link.sendall(b"\x16\x03\x01\x02\x00\x01\x00\x01\xfc\x03\x03\r\n\r\n")
        assert b" 400 " in link.recv(100)
    assert not caplog.records
