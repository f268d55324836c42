"""A real ryu-manager on free loopback ports, and a client that holds it to its own description."""

import json
import re
import socket
import subprocess
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from http.client import HTTPConnection, HTTPResponse
from typing import Any, NamedTuple
from urllib.parse import urlencode, urlsplit

from click.testing import CliRunner
from jsonschema import Draft202012Validator

from pwe3app import launch
from pwe3app.cli.main import main
from pwe3app.lab.errors import wait_for
from tests.support import ROOT, free_ports

METRO = ROOT / "topologies" / "metro.yaml"
FULL, READ_ONLY = "full-3f9a1c77e0", "view-b82d4e6a15"


class Answer(NamedTuple):
    status: int
    body: Any
    headers: Any

    def refusal(self, status):
        """The detail of a problem document that must have this status."""
        assert (self.status, self.body["status"]) == (status, status), self.body
        assert self.headers["Content-Type"] == "application/problem+json"
        return self.body["detail"]


def read_answer(response):
    content = response.read()
    is_json = content and "json" in response.getheader("Content-Type", "")
    return Answer(response.status, json.loads(content) if is_json else content, response.headers)


class Client:
    """Every answer must have a status and a shape that /openapi.json gives for its route."""

    def __init__(self, url, token=None):
        self.url, self.token = url, token
        self.address = (launch.LOOPBACK, urlsplit(url).port)

    def send(self, method, route, body=None, headers=None):
        target = route if route.startswith("/") else f"/pwe3/v1/{route}"
        answer = self._exchange(method, target, body, headers or {})
        self._check(method, target.partition("?")[0], answer)
        return answer

    def get(self, route, **query):
        answer = self.send("GET", f"{route}?{urlencode(query, doseq=True)}")
        assert answer.status == 200, answer.body
        return answer.body

    def names(self, **query):
        return [each["name"] for each in self.get("services", brief=True, **query)["services"]]

    def metric(self, sample):
        text = self.get("/metrics").decode()
        return float(re.search(rf"^{re.escape(sample)} (\S+)$", text, re.MULTILINE)[1])

    def connect(self):
        return socket.create_connection(self.address, timeout=20)

    def raw(self, data):
        with self.connect() as connection:
            connection.sendall(data)
            return answer_on(connection)

    def pwe3(self, *arguments, **environment):
        """The command, in this process, as a user of this controller."""
        unset = dict.fromkeys(["PWE3_TOKEN_FILE", "http_proxy", "no_proxy", "NO_PROXY"])
        variables = unset | {"PWE3_URL": self.url, "PWE3_TOKEN": self.token} | environment
        words = [str(each) for each in arguments]
        return CliRunner().invoke(main, words, env=variables, catch_exceptions=False)

    def _exchange(self, method, target, body, headers):
        usual = {"Authorization": self.token and f"Bearer {self.token}"}
        if body is not None:
            usual["Content-Type"] = "application/json"
        headers = {key: value for key, value in (usual | headers).items() if value is not None}
        content = json.dumps(body).encode() if isinstance(body, dict | list) else body
        with closing(HTTPConnection(*self.address, timeout=60)) as connection:
            connection.request(method, target, content, headers)
            return read_answer(connection.getresponse())

    @cached_property
    def _description(self):
        document = self._exchange("GET", "/openapi.json", None, {}).body
        for schema in document["components"]["schemas"].values():
            schema["additionalProperties"] = False
        return document

    def _check(self, method, path, answer):
        for template, operations in self._description["paths"].items():
            operation = operations.get(method.lower())
            name = ".+" if "drains" in template else "[^/]+"
            if operation and re.fullmatch(template.replace("{name}", name), path):
                described = operation["responses"][str(answer.status)]
                if "json" in answer.headers.get("Content-Type", ""):
                    schema = described["content"][answer.headers["Content-Type"]]["schema"]
                    components = {"components": self._description["components"]}
                    Draft202012Validator(schema | components).validate(_sampled(answer.body))


def _sampled(value):
    """Validation is slow, and a long list has one shape all along."""
    if isinstance(value, dict):
        return {key: _sampled(each) for key, each in value.items()}
    return [_sampled(each) for each in value[:8]] if isinstance(value, list) else value


def answer_on(connection):
    response = HTTPResponse(connection)
    response.begin()
    return read_answer(response)


class Server(Client):
    """A controller without switches, so that every service has to wait."""

    def __init__(self, folder, network, *, tokens=None, limits=None, apps=(), wrapper=()):
        self.file = folder / "network.yaml"
        self.file.write_text(network, encoding="utf-8")
        self.token_file = folder / "tokens"
        if tokens is not None:
            self.token_file.write_text(tokens)
        # Ryu runs this file first, which lets a test shorten the waits.
        flags = folder / "flags.py"
        flags.write_text(f"from pwe3app.api import limits\nvars(limits).update({limits or {}})\n")

        self.openflow_port, api_port = free_ports(2)
        options = launch.listen_options(openflow_port=self.openflow_port, api_port=api_port)
        options += ["--user-flags", str(flags), "--verbose", *apps]
        self._log = folder / "log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*wrapper, *launch.manager_command(options)],
                env=launch.manager_environment(self.file, None, tokens and self.token_file),
                stdout=log,
                stderr=log,
            )
        super().__init__(f"http://{launch.LOOPBACK}:{api_port}", tokens and FULL)

    def log(self):
        return self._log.read_text()

    def listens(self):
        assert self.process.poll() is None, self.log()
        with suppress(ConnectionRefusedError), self.connect():
            # Ryu opens its port for switches a moment after the API's.
            socket.create_connection((launch.LOOPBACK, self.openflow_port)).close()
            return True
        return False

    @contextmanager
    def running(self):
        try:
            wait_for(self.listens, "the controller to listen", seconds=60)
            yield self
        finally:
            self.process.kill()
            self.process.wait()
        assert "Traceback" not in self.log(), self.log()[-4000:]


def on_vlan(number, port=9, **fields):
    """A service between the metro network's free ports."""
    a, z = ({"at": f"{switch}:{port}", "vlan": number} for switch in ("pe1", "pe2"))
    return {"a": a, "z": z, **fields}
