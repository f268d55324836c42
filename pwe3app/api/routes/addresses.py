"""The routes about what a LAN has learnt."""

from pwe3app.api.http.pacing import costly_work, paced
from pwe3app.api.http.problems import Problem
from pwe3app.api.http.replies import Reply
from pwe3app.api.routes.route import Call
from pwe3app.api.shapes.lan_views import as_written
from pwe3app.control.services.service import Service


def list_addresses(call: Call) -> Reply:
    """The addresses that a LAN's switches have learnt at its ends."""
    lan = _lan(call)
    limit = lan.spec and lan.spec.mac_limit
    with costly_work():
        addresses, counts = call.backend.run(call.backend.core.bridges.learnt(lan))
    listed = (
        {"mac": address.to_bytes(6).hex(":"), "end": as_written(part), "switch": part.z.at}
        for address, part in paced(addresses)
    )
    return Reply({"switches": counts, "mac_limit": limit, "addresses": listed})


def forget_addresses(call: Call) -> Reply:
    """Have a LAN's switches forget its addresses. They flood until they have learnt them again."""
    if untold := call.backend.run(call.backend.core.bridges.forget(_lan(call))):
        detail = f"switch {untold[0]} is not connected, so it keeps them; the others have forgotten"
        raise Problem(503, detail)
    return Reply(status=204)


def _lan(call: Call) -> Service:
    service = call.backend.core.services[call.name]
    if not service.is_lan:
        raise Problem(409, f"service '{call.name}' is no LAN, so it learns no addresses")
    return service
