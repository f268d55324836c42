"""A real controller and a real receiver, which fails in all the usual ways."""

import hmac
import re
import ssl
import subprocess

import pytest

from pwe3app.lab.errors import wait_for
from tests.api.conftest import NETWORK
from tests.api.harness import Server, on_vlan
from tests.api.watching.receiver import Receiver
from tests.storage.etcds import an_etcd

QUICK = {"NOTICE_QUIET_SECONDS": 0.05, "FIRST_RETRY_SECONDS": 0.02, "LONGEST_RETRY_SECONDS": 0.1}


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


def controller(folder, url, *settings, **limits):
    usual = [f"PWE3_STATE={folder / 'state.db'}", "PWE3_WEBHOOK_SECRET=sesame"]
    wrapper = ["env", *usual, f"PWE3_WEBHOOK_URL={url}", *settings]
    return Server(folder, NETWORK, limits=QUICK | limits, wrapper=wrapper)


def create(api, *numbers):
    services = [{"name": f"s{number}", **on_vlan(number)} for number in numbers]
    assert api.send("POST", "services", {"services": services}).status == 202


def until_told_all(api, receiver):
    wait_for(lambda: receiver.events() == api.get("events")["events"], "the receiver to catch up")


def test_notices_are_signed_and_come_in_order_whatever_the_receiver_does(tmp_path, receiver):
    url = receiver.url.replace("//", "//hook:p%40ss@")
    with controller(tmp_path, url, WEBHOOK_SECONDS=1).running() as api:
        create(api, 1)
        until_told_all(api, receiver)
        path, headers, body = receiver.attempts[0]
        assert (path, headers["Authorization"]) == ("/hook/s3cret-path?key=1", "Basic aG9vazpwQHNz")
        assert (
            headers["X-Pwe3-Signature"] == "sha256=" + hmac.digest(b"sesame", body, "sha256").hex()
        )
        assert receiver.notices[0]["text"].startswith("1 service created")

        for number, (status, cause) in enumerate([(500, "status 500"), (None, "no answer")], 2):
            receiver.answer = lambda _, status=status: status
            create(api, number)
            wait_for(lambda cause=cause: cause in str(api.get("status")["controller"]), cause)
        assert api.metric("pwe3_webhook_failing") == 1
        create(api, *range(10, 40))

        receiver.answer = lambda body: 413 if len(body) > 6000 else 200
        until_told_all(api, receiver)
        wait_for(lambda: api.get("status")["controller"] == [], "the alarm to clear")
    assert not re.search("s3cret-path|sesame|p%40ss", api.log())


def test_a_new_controller_sends_what_the_last_could_not(tmp_path, receiver):
    with controller(tmp_path, "").running() as api:
        create(api, 1)
    with controller(tmp_path, receiver.url).running() as api:
        create(api, 2)
        wait_for(lambda: receiver.events("created"), "the first notice")
        receiver.answer, attempts = lambda _: None, len(receiver.attempts)
        create(api, 3)
        wait_for(lambda: receiver.attempts[attempts:], "an attempt that hangs")
        create(api, 4)
        api.process.terminate()
        assert api.process.wait(8) == 0

    receiver.answer = lambda _: 200
    with controller(tmp_path, receiver.url).running():
        wait_for(lambda: len(receiver.events("created")) >= 3, "the rest")
    assert [event["service"] for event in receiver.events("created")] == ["s2", "s3", "s4"]


def test_only_the_leader_sends_and_its_successor_goes_on(tmp_path, receiver):
    def member(name):
        (tmp_path / name).mkdir()
        return controller(tmp_path / name, receiver.url, f"PWE3_STATE={etcd.url('desk')}").running()

    with an_etcd(tmp_path) as etcd, member("first") as first:
        create(first, 1)
        with member("second") as second:
            create(second, 2)
            until_told_all(second, receiver)
            receiver.answer = lambda _: 503
            create(second, 3)
            wait_for(lambda: first.get("status")["controller"], "a failed attempt")
            first.process.terminate()
            first.process.wait(20)
            receiver.answer = lambda _: 200
            create(second, 4)
            until_told_all(second, receiver)

    assert [event["service"] for event in receiver.events("created")] == ["s1", "s2", "s3", "s4"]


def test_over_https_the_certificate_is_checked(tmp_path):
    pem, key = tmp_path / "hook.pem", tmp_path / "hook.key"
    make = "openssl req -x509 -nodes -newkey ed25519 -subj /CN=hook"
    make += " -addext subjectAltName=DNS:localhost"
    subprocess.run([*make.split(), "-keyout", key, "-out", pem], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem, key)
    receiver = Receiver()
    receiver.socket = tls.wrap_socket(receiver.socket, server_side=True)
    url = f"https://localhost:{receiver.server_port}"

    with receiver:
        with controller(tmp_path, url).running() as api:
            create(api, 1)
            wait_for(lambda: "certificate verify failed" in api.log(), "the refusal")
        with controller(tmp_path, url, f"SSL_CERT_FILE={pem}").running() as api:
            until_told_all(api, receiver)

    assert [event["service"] for event in receiver.events("created")] == ["s1"]


@pytest.mark.parametrize("url", ["localhost/s3cret", "http://localhost:port/s3cret"])
def test_a_url_that_is_none_stops_the_start(tmp_path, url):
    server = controller(tmp_path, url)
    try:
        assert server.process.wait(60) == 2
    finally:
        server.process.kill()
    assert "cannot start: PWE3_WEBHOOK_URL must be a URL" in server.log()
    assert "s3cret" not in server.log()


@pytest.mark.parametrize("closes", [True, False])
def test_a_receiver_may_refuse_a_large_notice_unread(tmp_path, receiver, closes):
    receiver.most_bytes, receiver.closes_on_more = 2**20, closes
    notes = {f"note{number}": "x" * 2000 for number in range(60)}  # More than sockets buffer.
    with controller(tmp_path, receiver.url).running() as api:
        services = [
            {"name": f"s{number}", **on_vlan(number, tags=notes)} for number in range(1, 61)
        ]
        assert api.send("POST", "services?brief=true", {"services": services}).status == 202
        until_told_all(api, receiver)
        assert "takes no notices" not in api.log()
