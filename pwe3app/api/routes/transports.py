"""The routes about shared transports."""

from pwe3app.api.http.replies import Reply
from pwe3app.api.routes.route import Call
from pwe3app.api.shapes import views


def list_transports(call: Call) -> Reply:
    """The shared transports, oldest first."""
    core = call.backend.core
    listed = (  # Rendered as it is sent, by when some may be gone.
        views.transport_view(core, transport, brief=call.query.brief)
        for _, transport in sorted(core.services.transports.items())
        if transport.spec is not None
    )
    return Reply({"transports": listed})


def get_transport(call: Call) -> Reply:
    """A shared transport. The list of services takes its id, to give those that ride it."""
    core = call.backend.core
    transport = core.transports.with_id(call.name)
    return Reply(views.transport_view(core, transport, picture=call.query.picture))


def get_flows(call: Call) -> Reply:
    """The transport's rules, without those of its riders."""
    return Reply(views.flows_view(call.backend.core.transports.with_id(call.name)))
