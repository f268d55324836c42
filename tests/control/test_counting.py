"""Traffic of all services at once, and the load of links."""

from pwe3app.control.stepping.commands import Count, Counters
from tests.control.networks import on_vlan, three_ways
from tests.control.world import World


def carry(world, name, packets):
    """As if so many had entered at pe1 since its rule went in."""
    for dpid, rule in world.core.services[name].active.ingress.entries:
        if dpid == 1:
            world.boxes["pe1"].counters[rule.match] = Counters(packets, packets * 100)


def totals(world, name):
    return world.core.traffic.totals(world.core.services[name])


def test_all_services_are_counted_with_one_request_to_each_edge(world):
    for number in range(1, 21):
        world.put(f"s{number}", **on_vlan(number))
        carry(world, f"s{number}", number)
    asked = {}
    world.after_each_step = lambda: asked.update(
        (id(each), each) for box in world.boxes.values() for each in box.inbox
    )

    world.call(world.core.traffic.count_all(world.core.services))

    assert sorted(each.dpid for each in asked.values() if isinstance(each, Count)) == [1, 2]
    assert totals(world, "s7") == [Counters(7, 700), Counters()]

    asked.clear()
    world.call(world.core.traffic.count_all(world.core.services))
    assert not [each for each in asked.values() if isinstance(each, Count)]


def test_a_count_of_all_that_is_overtaken_by_a_count_of_one_adds_nothing_twice(world):
    for number in range(1, 101):
        world.put(f"s{number}", **on_vlan(number))
    carry(world, "s1", 1)
    carry(world, "s100", 5)
    everything = world.core.submit(world.core.traffic.count_all(world.core.services))
    world.run(until=lambda: totals(world, "s1")[0].packets)

    carry(world, "s100", 9)
    world.call(world.core.traffic.count(world.core.services["s100"]))
    assert not everything.done
    world.settle()

    assert totals(world, "s100")[0] == Counters(9, 900)


def test_the_load_of_a_link_is_what_its_ports_sent_between_two_counts():
    world = World(three_ways(capacity_mbps=10))
    load, links, ports = world.core.load, world.network.links, world.boxes["pe1"].port_counters

    def count(sent):
        ports[2, True] = ports[1, False] = Counters(0, sent)
        world.run(5)

    count(1000)
    assert load.mbps(links["lsr1"]) == [None, None]
    count(1000 + 5 * 250_000)
    assert load.mbps(links["lsr1"]) == load.mbps(links["access1"]) == [2, None]
    assert (load.utilization(links["lsr1"]), load.utilization(links["access1"])) == (0.2, None)
    count(0)
    assert load.mbps(links["lsr1"]) == [None, None]
