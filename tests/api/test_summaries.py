"""A controller whose network file has a summary."""

import json

from tests.api.harness import Server
from tests.support import ROOT

FOLDER = ROOT / "topologies"


def test_paths_cross_a_foreign_domain_and_services_do_not(tmp_path):
    network = (FOLDER / "transit.yaml").read_text().replace("[transit/", f"[{FOLDER}/transit/")
    with Server(tmp_path, network).running() as api:
        printed = api.pwe3("path", api.file, "h1", "h3", "--max-depth", 5, "--json").stdout
        answer = api.get("paths", src="h1", dst="h3", max_depth=5)
        assert answer == json.loads(printed)
        assert (answer["steps"][3]["offer"]["enter"], len(answer["notes"])) == ("c1", 1)
        assert "c1 to c2" in api.get("paths", src="h1", dst="h3", picture=True)["picture"]
        assert api.get("paths", src="h1", dst="h3", bandwidth_mbps=1)["feasible"] is None

        switches = api.get("topology")["switches"]
        assert [each["name"] for each in switches if each["foreign"]] == ["c1", "c2"]
        refused = api.send("PUT", "services/far", {"a": "w1:9", "z": "h3"})
        assert "installs nothing in a foreign domain" in refused.refusal(422)
