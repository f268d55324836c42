"""The route that finds out what is connected."""

from pydantic import Field

from pwe3app.api.http.pacing import costly_work
from pwe3app.api.http.replies import Reply
from pwe3app.api.routes.route import Call
from pwe3app.model.discovery.filing import Filing
from pwe3app.model.discovery.survey import Survey


class Discovery(Survey):
    file: str = Field(description="A network file of just these switches and cables, as YAML")
    differences: list[str] = Field(description="From the controller's file, if that has switches")


def discover(call: Call) -> Reply:
    """Test the connected switches, and probe for the cables between them.

    Probes leave by every port that has no service. The running network is not changed.
    """
    core = call.backend.core
    with costly_work():
        survey = call.backend.run(core.surveyor.survey())
    network = core.topology.network
    differences = Filing(survey, network).differences if network.switches else []
    found = survey.model_dump(mode="json")
    return Reply(found | {"file": Filing(survey).text, "differences": differences})
