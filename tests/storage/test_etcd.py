"""What is special to etcd: fencing, doubt, following, compaction, TLS and signing in."""

import random
from base64 import b64encode

import pytest

from pwe3app.control.circuit import Bases
from pwe3app.control.errors import StoreError, Unavailable
from pwe3app.control.store import Record, Stored
from pwe3app.forwarding.abilities.ability import Ability, Findings
from pwe3app.lab.errors import wait_for
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from pwe3app.storage.etcd.address import read_address
from pwe3app.storage.etcd.election import Election, Member
from pwe3app.storage.etcd.store import EtcdStore
from tests.control.networks import BLUE, three_ways
from tests.lab.commands import run
from tests.storage.etcds import an_etcd, client_of, kill, leading, with_a_user
from tests.support import ROOT, free_ports, invoke

NETWORK = load_network(three_ways())
RECORD = Record(ServiceSpec(**BLUE))


@pytest.fixture(scope="module")
def etcd(tmp_path_factory):
    with an_etcd(tmp_path_factory.mktemp("etcd")) as etcd:
        yield etcd


@pytest.fixture
def url(etcd, request):
    return etcd.url(request.node.name.replace(" ", "-"))


def bulky(names):
    """They do not compress, so some thousands take several transactions."""
    texts = (b64encode(random.Random(name).randbytes(300)).decode() for name in names)
    specs = (RECORD.spec.model_copy(update={"description": text}) for text in texts)
    return Stored(dict(zip(names, map(Record, specs), strict=True)))


def names_in(url):
    return set(EtcdStore(client_of(url)).load(NETWORK).services)


class Breaking:
    """Cuts the connection at one write, before or after etcd has it. It can deliver it late."""

    def __init__(self, client, writes_before, arrives):
        self._client, self._left, self._arrives = client, writes_before, arrives
        self._call, client.call = client.call, self

    def __call__(self, path, body, **options):
        self._left -= 1
        if self._left >= 0:
            return self._call(path, body, **options)
        self._client.call = self._call
        self.deliver = lambda: self._call(path, body)
        if self._arrives:
            self.deliver()
        raise Unavailable("etcd cannot be reached")


def test_a_large_batch_is_all_or_none_wherever_its_writer_dies(url):
    batch, outcomes = bulky([f"s{number}" for number in range(4000)]), []
    while not outcomes or not outcomes[-1]:
        client = client_of(url)
        store = leading(client, NETWORK)
        Breaking(client, len(outcomes), arrives=True)
        with pytest.raises(Unavailable, match="may or may not have been stored"):
            store.save(batch)
        outcomes.append(len(names_in(url)))

    assert outcomes == [0, 0, 4000]


@pytest.mark.parametrize("arrives", ["at once", "before the next", "after the next"])
def test_a_save_that_failed_does_not_stay_while_its_writer_lives(url, arrives):
    client, standby = client_of(url), EtcdStore(client_of(url))
    store = leading(client, NETWORK)
    store.save(Stored({"kept": RECORD}))
    cut = Breaking(client, 0, arrives == "at once")
    with pytest.raises(Unavailable):
        store.save(Stored({"refused": RECORD}))
    if arrives == "before the next":
        cut.deliver()
    seen = set(standby.load(NETWORK).services)

    store.tidy()
    cut.deliver()

    assert names_in(url) == {"kept"}
    news = standby.news(NETWORK)
    assert ("refused" in seen) == news.is_whole == (arrives != "after the next")


def test_a_deposed_leader_writes_nothing(url):
    deposed = leading(client_of(url), NETWORK)
    successor = leading(client_of(url), NETWORK)

    with pytest.raises(Unavailable, match="has lost the lead"):
        deposed.save(Stored({"late": RECORD}))
    with pytest.raises(Unavailable, match="has lost the lead"):
        deposed.term.outrank(99)

    assert successor.term.generation == deposed.term.generation + 1
    assert names_in(url) == set()


def test_of_those_who_saw_no_leader_one_wins_and_a_dead_lease_is_told(url):
    election = Election(client_of(url))
    first, second = (election.join(Member(name), 600).lease for name in "ab")
    view = election.look()

    assert election.campaign(first, view) is not None
    assert election.campaign(second, view) is None
    election.leave(first)
    assert (election.renew(first), election.renew(second)) == (False, True)
    assert election.campaign(second, view) is None, "a view from before that term is too old"
    assert election.campaign(second, election.look()).generation == 2


def test_a_standby_gets_only_the_changes_and_old_revisions_are_dropped(url):
    client, standby = client_of(url), EtcdStore(client_of(url))
    store, written = leading(client, NETWORK), 0
    found = {2**63: Findings(frozenset(list(Ability)[:2]), frozenset(list(Ability)[2:]))}
    store.save(Stored(network=NETWORK, found=found))
    loaded = standby.load(load_network({"version": 1}))
    assert (loaded.network.links, loaded.found) == (NETWORK.links, found)
    first = client.transact([]).revision

    for _ in range(30):
        store.save(changes := bulky([f"s{number}" for number in range(100)]))
        store.tidy()
        written += 100 * 300
        assert standby.news(NETWORK) == (Stored(changes.services, events=[]), False)

    kept = client.transact([client.get("log/"), client.get("base/")]).found
    assert sum(len(each.value) for each in kept) < written / 3
    with pytest.raises(StoreError, match="has been compacted"):
        client.call("kv/range", client.get("format")["request_range"] | {"revision": first})


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("format", b"3", "has format version 3, and this release reads up to 2"),
        ("cluster/head", b"000000000007/0", "is damaged"),
        ("cluster/members/1", b"[", "holds keys that are not ours"),
    ],
)
def test_a_state_that_cannot_be_read_is_refused(etcd, tmp_path, key, value, cause):
    client = client_of(url := etcd.url(f"bad-{key}"))
    leading(client, NETWORK).save(Stored({"blue": RECORD}))
    client.transact([client.put(key, value)])

    result = invoke("state", "copy", url, tmp_path / "copy.db")

    assert (result.exit_code, cause in result.stderr) == (2, True), result.stderr


def test_the_format_rises_only_with_the_first_service_that_needs_it(url):
    """Until then, the release before can still be a standby, or be put back."""
    election = Election(client := client_of(url))
    leading(client, NETWORK).save(Stored({"blue": RECORD}))
    assert election.look().format == 1

    rider = Record(ServiceSpec(**BLUE, transport="shared"))
    leading(client, NETWORK).save(Stored({"rider": rider}))

    assert election.look().format == 2
    assert leading(client, NETWORK).load(NETWORK).services == {"blue": RECORD, "rider": rider}
    assert election.look().format == 2


@pytest.mark.parametrize("file", sorted((ROOT / "topologies").glob("*.yaml")), ids=lambda f: f.stem)
def test_the_stored_network_is_the_file_to_the_last_digit(url, file):
    """Or a standby would find every circuit outdated."""
    network = load_network(file)
    leading(client_of(url), network).save(Stored(network=network))

    stored = EtcdStore(client_of(url)).load(NETWORK).network

    assert (stored.services, stored.summaries) == (network.services, network.summaries)
    for name in *network.switches, *network.hosts, *network.links:
        assert Bases(stored)._facts_of(name) == Bases(network)._facts_of(name)


def test_a_member_that_is_away_is_passed_over_and_named(etcd):
    (dead,) = free_ports(1)
    away = f"etcd://127.0.0.1:{dead}"

    assert Election(client_of(etcd.url().replace("etcd://", f"{away},"))).look().members == ()
    with pytest.raises(Unavailable, match=rf"\(127.0.0.1:{dead}: Connection refused\)"):
        Election(client_of(f"{away}/pwe3")).look()


@pytest.mark.parametrize(
    ("url", "settings", "cause"),
    [
        ("etcd://localhost:2379", {}, "is not of the form"),
        ("http://localhost:2379/p", {}, "is not of the form"),
        ("etcd://localhost:99999/p", {}, "'localhost:99999' in .* is not a HOST:PORT"),
        ("etcd://me:secret@localhost/p", {}, "^the URL of etcd must hold no credentials"),
        ("etcd://localhost/p", {"etcd_user": "me"}, "give both PWE3_ETCD_USER and"),
        ("etcd://localhost/p", {"etcd_ca": "gone.pem"}, "cannot read gone.pem"),
    ],
)
def test_a_bad_address_is_refused(url, settings, cause):
    with pytest.raises(StoreError, match=cause):
        read_address(url, settings)


def test_tls_and_signing_in(tmp_path, monkeypatch):
    def certificate(name, subject):
        files = [str(tmp_path / f"{name}.{ending}") for ending in ("pem", "key")]
        request = [
            "openssl",
            "req",
            "-x509",
            "-newkey",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:P-256",
            "-nodes",
        ]
        names = ["-subj", subject, "-addext", "subjectAltName=IP:127.0.0.1"]
        run(*request, *names, "-out", files[0], "-keyout", files[1], check=True)
        return files

    def options(port):
        urls = [
            f"--{which}-client-urls=https://127.0.0.1:{port}" for which in ("listen", "advertise")
        ]
        files = [f"--cert-file={cert}", f"--key-file={key}", f"--trusted-ca-file={cert}"]
        return [*urls, *files, "--client-cert-auth", "--bcrypt-cost=4"]

    def answers():
        try:
            return client_of(etcd.url(), **tls).transact([])
        except Unavailable:
            return None

    def signed_in(password):
        (tmp_path / "password").write_bytes(password)
        login = {"etcd_user": "root", "etcd_password_file": str(tmp_path / "password")}
        return client_of(etcd.url(), **tls, **login)

    (cert, key), (stranger, _) = certificate("etcd", "/O=etcd"), certificate("other", "/O=other")
    tls = {"etcd_ca": cert, "etcd_cert": cert, "etcd_key": key}
    with an_etcd(tmp_path, options, start=False) as etcd:
        wait_for(answers, "etcd to answer", 60)
        monkeypatch.setenv("SSL_CERT_FILE", cert)
        by_the_system = client_of(etcd.url().replace("etcd:", "etcds:"), **tls | {"etcd_ca": None})
        assert Election(by_the_system).look().members == ()
        monkeypatch.delenv("SSL_CERT_FILE")
        admin = client_of(etcd.url(), **tls)
        admin.call("auth/user/add", {"name": "root", "password": "sésame"})
        admin.call("auth/user/grant", {"user": "root", "role": "root"})
        admin.call("auth/enable", {})

        client = signed_in("\ufeffsésame\r\n".encode())
        store = leading(client, NETWORK)
        client.call("auth/user/changepw", {"name": "root", "password": "sésame"})  # Ends its token.
        store.save(Stored({"blue": RECORD}))
        assert store.load(NETWORK).services == {"blue": RECORD}

        for refused, cause in [
            (admin, "it wants a user; set PWE3_ETCD_USER"),
            (signed_in(b"wrong"), "authentication failed"),
            (client_of(etcd.url(), **tls | {"etcd_ca": stranger}), "certificate verify failed"),
            (client_of(etcd.url()), "is not etcd|HTTPS"),
        ]:
            with pytest.raises(StoreError, match=cause):
                Election(refused).look()


def test_the_rights_of_the_manual_are_enough_also_after_etcd_restarts(tmp_path):
    with an_etcd(tmp_path, lambda _: ["--bcrypt-cost=4"]) as etcd:
        login = with_a_user(etcd, tmp_path)
        store = leading(client_of(etcd.url(), **login), NETWORK)
        renewing = Election(client_of(etcd.url(), **login))
        assert renewing.renew(store.term.lease)
        kill(etcd)
        etcd.start()

        assert renewing.renew(store.term.lease)
        store.save(bulky([f"s{number}" for number in range(400)]))
        store.tidy()
        store.replace(Stored({"blue": RECORD}))
        assert list(store.load(NETWORK).services) == ["blue"]


def test_a_gateway_that_is_off_is_named(tmp_path):
    with an_etcd(tmp_path, lambda _: ["--enable-grpc-gateway=false"]) as etcd:
        election = Election(client_of(etcd.url()))
        with pytest.raises(StoreError, match="set 'enable-grpc-gateway: true'"):
            election.look()


def test_a_learner_is_passed_over(tmp_path):
    with an_etcd(tmp_path) as etcd:
        etcd.ports = [*etcd.ports, tuple(free_ports(2))]
        peer = {"peerURLs": [f"http://127.0.0.1:{etcd.ports[1][1]}"], "isLearner": True}
        client_of(etcd.url()).call("cluster/member/add", peer)
        etcd.launch(1, "--initial-cluster-state=existing")
        learner = f"etcd://127.0.0.1:{etcd.ports[1][0]}"

        def refuses():
            with pytest.raises(Unavailable) as refusal:
                Election(client_of(f"{learner}/p")).look()
            return "not supported for learner" in str(refusal.value)

        wait_for(refuses, "the learner to answer", 30)
        assert Election(client_of(etcd.url().replace("etcd://", f"{learner},"))).look().head == ""
