import json

import pytest

from pwe3app.control.planning.queries import service_queries
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.engine import find_path
from tests.model.graphs import GML
from tests.model.support import contents, save
from tests.support import invoke


def imported(*arguments):
    result = invoke("import", *arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return load_network(json.loads(result.stdout)["network"])


def functions(network):
    return {name: list(map(str, switch.functions)) for name, switch in network.switches.items()}


@pytest.fixture
def graph(tmp_path):
    """A line: Zürich, AT&T [1], Zürich.2, NO."""
    return save(tmp_path, GML, "graph.gml")


@pytest.mark.parametrize("name", ["out.yaml", "out.json"])
def test_a_backbone_with_hosts_has_services_and_passes_check(tmp_path, name):
    output = tmp_path / name
    assert invoke("import", "sndlib/germany50", "--hosts", 4, "-o", output).stdout == ""
    result = invoke("check", "--strict", output)
    assert result.exit_code == 0
    assert "50 switches, 4 hosts, 92 links, 2 services" in result.stdout
    network = load_network(output)
    assert (len(network.switch_with_dpid), len(network.link_on_port)) == (50, 2 * 88 + 4)


def test_the_file_goes_to_stdout_and_the_notes_to_stderr(tmp_path, graph):
    result = invoke("import", graph)
    assert contents(load_network(save(tmp_path, result.stdout))) == contents(imported(graph))
    assert "renamed 'Zürich'" in result.stderr


@pytest.mark.parametrize(
    ("options", "switches"),
    [
        (["--hosts", 2], ["NO", "Zürich"]),
        (["--host-at", "NO", "--hosts", 1], ["NO", "Zürich"]),
        (["--host-at", "NO", "--host-at", "Zürich.2"], ["NO", "Zürich.2"]),
        (["--hosts", "all"], ["NO", "Zürich", "Zürich.2", "AT&T [1]"]),
    ],
)
def test_where_hosts_go(graph, options, switches):
    network = imported(graph, *options)
    assert [network.links_at[host][0].ends[1].node for host in network.hosts] == switches
    assert len(network.services) == len(switches) // 2


@pytest.mark.parametrize("hosts", [0, 2])
def test_edge_and_core(graph, hosts):
    options = ["--edge", "Adapt IP in mpls", "--core", "pass mpls", "--functions", "pass vlan"]
    network = imported(graph, "--hosts", hosts, *options)
    edge, core = ["encap ip in mpls", "decap ip from mpls", "pass vlan"], ["pass mpls", "pass vlan"]
    assert list(functions(network).values()) == [edge, core, core, edge]
    assert [host.protocols for host in network.hosts.values()] == [("ip",)] * hosts
    assert len(network.services) == hosts // 2


def test_random_functions_follow_the_seed_and_the_probability():
    def drawn(seed, probability):
        options = ["--random", "pass a, pass b, encap a in b", "--probability", probability]
        return functions(imported("germany50", *options, "--seed", seed))

    assert drawn(1, 0.3) == drawn(1, 0.3) != drawn(2, 0.3)
    counts = [sum(map(len, drawn(1, probability).values())) for probability in (0, 0.3, 1)]
    assert counts == [0, pytest.approx(45, abs=15), 150]


def test_no_service_is_written_without_a_path(graph):
    result = invoke("import", graph, "--hosts", 2, "--functions", "adapt ethernet in mpsl")
    assert "services:" in result.stdout  # Each switch closes the tunnel or opens the next.
    assert "declared the new protocol 'mpsl'; did you mean 'mpls'?" in result.stderr
    result = invoke("import", graph, "--hosts", 2, "--functions", "encap ethernet in mpls")
    assert "services:" not in result.stdout
    assert "only 0 of 1 services" in result.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--host-at", "Zurich"], "did you mean 'Zürich'?"),
        (["--hosts", "-1"], "a number of switches or 'all'"),
        (["--core", "pas mpls"], "did you mean 'pass'?"),
        (["--seed", "1"], "need --random"),
        (["--random", "pass a", "--probability", "nan"], "from 0 to 1"),
        (["--domain-from", "countri"], "did you mean 'country'?"),
        (["-o", "missing/out.yaml"], "cannot write"),
        (["-o", "graph.gml"], "is the file being imported"),
    ],
)
def test_bad_options(graph, monkeypatch, options, cause):
    monkeypatch.chdir(graph.parent)
    result = invoke("import", graph, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
    assert graph.read_text(encoding="utf-8") == GML


def test_a_service_between_two_ports_of_an_edge_switch_stays_on_it():
    network = imported("topozoo/Abilene", "--hosts", 2)
    edge = network.links_at["h1"][0].end_opposite("h1").node
    there, _ = service_queries(network, ServiceSpec(a="h1", z=f"{edge}:99"))
    assert [step.node for step in find_path(network, there).steps] == ["h1", edge]
