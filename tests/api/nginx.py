"""A real nginx on loopback, with the options that most sites have on."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress

import pytest

from pwe3app.lab.errors import wait_for
from pwe3app.launch import LOOPBACK
from tests.lab.commands import SCRIPTS

_CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .;
    fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    gzip on; gzip_types *; gzip_proxied any; gzip_min_length 1; gzip_http_version 1.0;
    server {{
        listen {address}:{port};
        location {prefix}/ {{
            proxy_pass {upstream}{slash};
            proxy_set_header Host $host;
            proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
        }}
    }}
}}
"""


@contextmanager
def nginx(folder, port, upstream, prefix=""):
    """Yields the URL that leads to ``upstream``."""
    program = shutil.which("nginx", path=f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}")
    if program is None:
        fail = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        fail("nginx is missing; scripts/setup --test provides it")
    (folder := folder / f"nginx-{port}").mkdir()
    place = {"address": LOOPBACK, "port": port, "prefix": prefix, "slash": "/" * bool(prefix)}
    (folder / "nginx.conf").write_text(_CONFIGURATION.format(upstream=upstream, **place))

    def listens():
        assert process.poll() is None, (folder / "log").read_text()
        with suppress(ConnectionRefusedError), socket.create_connection((LOOPBACK, port)):
            return True
        return False

    with subprocess.Popen([program, "-p", folder, "-c", "nginx.conf", "-e", "log"]) as process:
        try:
            wait_for(listens, "nginx to listen")
            yield f"http://{LOOPBACK}:{port}{prefix}"
        finally:
            process.kill()
