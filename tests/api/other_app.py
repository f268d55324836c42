"""Another Ryu app, with a route of its own."""

from typing import ClassVar

from ryu.app.wsgi import ControllerBase, Response, WSGIApplication, route
from ryu.base.app_manager import RyuApp


class Echo(ControllerBase):
    @route("echo", "/other/{word}", methods=["POST"])
    def echo(self, request, word):
        return Response(body=word.encode() + request.body)


class OtherApp(RyuApp):
    _CONTEXTS: ClassVar = {"wsgi": WSGIApplication}

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        kwargs["wsgi"].register(Echo)
