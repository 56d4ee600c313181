"""Who is let in, and what is served."""

import http.client
import json
import socket
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np
import psutil
import pytest

from mvgcnn.core import InputError
from mvgcnn.web import server
from mvgcnn.web.encoding import envelope
from tests.builders import noise


def refuse():
    raise InputError("Not so.")


@pytest.fixture
def site(serve):
    called = []
    calls = {"note": lambda text: called.append(text), "refuse": refuse, "bug": lambda: {}["x"]}
    address = urlsplit(serve(SimpleNamespace(name="review", is_finished=False, calls=calls)))

    def ask(path, body=None, **headers):
        connection = http.client.HTTPConnection(address.hostname, address.port)
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read(), response.headers

    return SimpleNamespace(ask=ask, called=called, root=address.path, port=address.port)


def test_it_listens_on_loopback_alone(site):
    listening = [one for one in psutil.Process().net_connections() if one.status == "LISTEN"]
    assert [one.laddr.ip for one in listening if one.laddr.port == site.port] == ["127.0.0.1"]


@pytest.mark.parametrize("start", ["/", "/" + "0" * 32 + "/", "/%C3%BC/"])
def test_nothing_without_the_token(site, start):
    for path in ("", "static/api.js"):
        assert site.ask(start + path)[0] == 403 and site.ask(site.root + path)[0] == 200
    assert site.ask(f"{start}api/note", '{"text": 1}')[0] == 403 and site.called == []


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "other.example"}, 403),
        ({"Host": "localhost.other.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),  # a tunnel
    ],
)
def test_host_and_origin(site, headers, status):
    assert site.ask(f"{site.root}api/note", '{"text": 1}', **headers)[0] == status
    assert site.called == [1] * (status == 200)


@pytest.mark.parametrize("path", ["static/../server.py", "static/%2e%2e/server.py", "server.py"])
def test_no_file_outside_the_pages(site, path):
    assert site.ask(site.root + path)[0] == 404


def test_pages_run_no_foreign_script_and_leak_no_token(site):
    headers = site.ask(site.root)[2]
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    assert headers["Referrer-Policy"] == "same-origin"
    for file in server.STATIC.rglob("*.*"):
        assert not any(word in file.read_text("utf-8") for word in ("://", "innerHTML")), file


@pytest.mark.parametrize(
    ("name", "body"),
    [("refuse", "{}"), ("note", "{"), ("note", "[]"), ("note", "{}"), ("no", "{}")],
)
def test_a_bad_call_gets_a_message(site, name, body):
    status, content, _ = site.ask(f"{site.root}api/{name}", body)
    assert status == 400 and json.loads(content)["error"]


def test_a_bug_is_logged_and_called_a_bug(site, caplog):
    status, content, _ = site.ask(f"{site.root}api/bug", "{}")
    assert status == 500 and "bug in mvgcnn" in json.loads(content)["error"]
    assert "Traceback" in caplog.text and "KeyError: 'x'" in caplog.text


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="port 0"):
        server.Server(SimpleNamespace(), taken.getsockname()[1])


@pytest.mark.parametrize("wanted", [True, False])
def test_the_token_stays_off_the_browsers_command_line(monkeypatch, capsys, wanted):
    opened = {}

    def open_browser(argument):
        path = Path(url2pathname(argument.removeprefix("file://")))
        assert (path.stat().st_mode | path.parent.stat().st_mode) & 0o077 == 0
        opened[path] = path.read_text()

    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr(server.webbrowser, "open", open_browser)
    monkeypatch.setattr(server.threading.Thread, "start", server.threading.Thread.run)
    monkeypatch.setattr(server.Server, "run", lambda _: None)
    server.serve(SimpleNamespace(name="review"), 0, wanted)
    address = capsys.readouterr().out.strip()
    assert len(opened) == wanted
    for path, text in opened.items():
        assert address in text and address.split("/")[-2] not in str(path) and not path.exists()


def test_an_envelope_keeps_every_peak():
    values = noise(2, 1000).astype(np.float32)
    parts = values.reshape(2, 10, 100)
    expected = np.stack([parts.min(axis=-1), parts.max(axis=-1)], axis=-1).reshape(2, 20)
    assert np.array_equal(envelope(values, 20), expected)
