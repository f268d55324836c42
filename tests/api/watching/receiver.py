"""A receiver for the webhook, on loopback."""

import json
import math
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from pwe3app.launch import LOOPBACK


class Receiver(ThreadingHTTPServer):
    """``answer`` gives the status for a body, or None to hang."""

    def __init__(self):
        super().__init__((LOOPBACK, 0), _Handler)
        self.url = f"http://{LOOPBACK}:{self.server_port}/hook/s3cret-path?key=1"
        self.answer = lambda body: 204
        self.most_bytes, self.closes_on_more = math.inf, True
        self.attempts = []
        self.notices = []
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def events(self, *kinds):
        told = (event for notice in self.notices for event in notice["events"])
        return [event for event in told if event["kind"] in kinds or not kinds]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        if int(self.headers["Content-Length"]) > self.server.most_bytes:
            self.send_error(413)
            self.server.closing.wait(0 if self.server.closes_on_more else 30)
            return
        body = self.rfile.read(int(self.headers["Content-Length"]))
        status = self.server.answer(body)
        self.server.attempts.append((self.path, self.headers, body))
        if status is None:
            self.server.closing.wait(30)
            return
        if status < 300:
            self.server.notices.append(json.loads(body))
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass
