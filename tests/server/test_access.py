"""Who may read."""

import importlib.util
import socket
import subprocess
import sys

import pytest

from steadyset.cli.main import main
from steadyset.errors import SettingsError
from steadyset.server.access import read_token
from steadyset.settings.sources import load_settings
from tests.support.pipeline import Process
from tests.support.serving import Server

TOKEN = "s3cret+/="


@pytest.fixture
def token_file(tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    return tmp_path / "token"


def test_a_token_guards_all_that_has_keys_and_is_never_logged(pipeline, author, token_file):
    author.change(b"k", ["a"])
    server = Server(pipeline, http_token_file=token_file, log_level="debug")
    for path in ("/summaries", "/summaries/k", "/summaries/none", "/changes"):
        for offered in ("", f"Basic {TOKEN}", f"Bearer {TOKEN}x", f"Bearer {TOKEN[:-1]}", "Bearer", b"Bearer \xff"):
            refusal = server.get(path, headers={"Authorization": offered})
            assert (refusal.status_code, refusal.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert server.get("/summaries/k", params={"access_token": TOKEN}).status_code == 401
    assert server.get("/changes", params={"access_token": "x"}).status_code == 401
    assert server.summary(b"k", headers={"Authorization": f"bearer {TOKEN}", "Host": "any.example"}).status_code == 200
    for way in ({"headers": {"Authorization": f"Bearer {TOKEN}"}}, {"params": {"access_token": TOKEN}}):
        with server.follow(**way) as listener:
            listener.until(author.members())
    for path in ("/", "/page/main.js", "/openapi.json", "/healthz", "/readyz", "/metrics"):
        assert server.get(path).status_code == 200
    assert "s3cret" not in server.process.log


def test_only_named_origins_and_hosts_are_allowed(pipeline, server):
    def allowed(server, origin):
        return server.get("/summaries", headers={"Origin": origin}).headers.get("Access-Control-Allow-Origin")

    def answers(server, host):
        return server.get("/summaries", headers={"Host": host}).status_code

    named = Server(pipeline, http_origins="HTTPS://Maps.example:443/, http://localhost:3000")
    assert server.address.startswith("http://127.0.0.1:")
    assert "anyone who can reach" not in server.process.log
    origins = ["https://maps.example", "http://localhost:3000", "http://maps.example", "null"]
    assert [allowed(server, origin) for origin in origins] == [None] * 4
    assert [allowed(named, origin) for origin in origins] == [*origins[:2], None, None]
    hosts = ["localhost:1", "a.localhost", "[::1]:2", "maps.example", "localhost.example", "[", b"\xff"]
    assert [answers(server, host) for host in hosts] == [200, 200, 200, 403, 403, 403, 403]
    assert [answers(named, host) for host in hosts] == [200, 200, 200, 200, 403, 403, 403]
    asks = {"Access-Control-Request-Method": "GET", "Access-Control-Request-Headers": "authorization,if-none-match"}
    assert named.client.options("/summaries/k", headers=asks | {"Origin": origins[0]}).status_code == 200


@pytest.mark.parametrize("guarded", [False, True])
def test_it_warns_beyond_loopback_without_a_token(tmp_path, token_file, guarded):
    """In a network namespace of its own, where every interface is none."""
    isolated = ["unshare", "--net", "--map-root-user"]
    if sys.platform != "linux" or subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("this user cannot make a network namespace")
    (wrapper := tmp_path / "python").write_text(f'#!/bin/sh\nexec {" ".join(isolated)} "{sys.executable}" "$@"\n')
    wrapper.chmod(0o755)
    words = ["serve", "--http-host=0.0.0.0", *[f"--http-token-file={token_file}"] * guarded]
    process = Process(words, tmp_path / "log", python=wrapper)
    try:
        process.wait_for_log("serving the summaries")
        assert ("anyone who can reach" in process.log) != guarded
    finally:
        process.kill()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_is_read_as_any_editor_saved_it(tmp_path, encoding):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding)
    assert read_token(tmp_path / "token") == TOKEN.encode()


@pytest.mark.parametrize("content", [b"", b" \n", b"s3cret two", b"s3cret\xff", None])
def test_an_unfit_token_file_is_refused_without_quoting_it(tmp_path, content):
    if content is not None:
        (tmp_path / "s3cret").write_bytes(content)
    with pytest.raises(SettingsError, match="http-token-file") as caught:
        read_token(tmp_path / "s3cret")
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize("origins", ["*", "maps.example", "https://maps.example/app", "https://a.example,", "null"])
def test_what_is_no_origin_is_refused(origins):
    with pytest.raises(SettingsError, match=r"http-origins.*scheme"):
        load_settings({"http_origins": origins})


def test_a_port_in_use_is_named(pipeline):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        pipeline.start("serve", http_port=taken.getsockname()[1]).expect_stop("already in use", "--http-port")


def test_without_the_extra_it_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert main(["serve"]) == 2
    assert "[serve]" in capsys.readouterr().err
