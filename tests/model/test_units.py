import pytest

from pwe3app.model.reader import load_network, load_with_warnings
from pwe3app.model.typed.names import did_you_mean, isolated, natural
from pwe3app.model.typed.units import DELAY, SPEED, WAIT, BadAmount
from tests.model.support import FULL, problems, save

SPEEDS = {
    10_000: ["10G", "10 g", "10GbE", "10GE", "10 Gig", "10 Gbit/s", "10 GBPS", "10 000", "1e4"],
    2500: ["2,5 Gbps", "2.5Gb/s", "2,5\xa0GBit/s", "2'500", "2,500.0", "2.500,0", "2 500 000k"],
    800: ["100 MB/s", "100MBps", "100 Mbyte/s", "800 mb/s", "800M", "0,8G", ".8 Gbps"],
    2.5: ["2,5", "2.5", "2.500", "2500 kbit/s", "2,500,000 bps"],
    20_000: ["2x10G", "2 x 10 Gb/s"],
    2488.32: ["OC-48", "STM-16"],
    8.388608: ["1 MiB/s"],
}


@pytest.mark.parametrize("mbps", SPEEDS)
def test_speeds(mbps):
    assert {text: SPEED.read(text) for text in SPEEDS[mbps]} == dict.fromkeys(SPEEDS[mbps], mbps)


def test_times():
    assert {DELAY.read(x) for x in ("2,5", "2.5ms", "2500 us", "2500 µs", "0,0025 s")} == {2.5}
    assert {WAIT.read(x) for x in ("90", "90s", "1.5 min", "90000 ms")} == {90}


@pytest.mark.parametrize(
    ("measure", "text", "cause"),
    [
        (SPEED, "1,500", "may be 1500 or 1.5"),
        (SPEED, "10 GB", "write Gbit/s, or GB/s"),
        (SPEED, "10 ms", "must be a number like"),
        (SPEED, "1,2,3", "must be a number like"),
        (SPEED, "fast", "must be a number like"),
        (SPEED, "1" * 200 + "G", "must be a number like"),
        (DELAY, "5 m", "must be a number like"),
    ],
)
def test_nothing_is_guessed(measure, text, cause):
    with pytest.raises(BadAmount, match=cause):
        measure.read(text)


def test_a_network_file_takes_units(tmp_path):
    text = FULL.replace("delay_ms: 2.5", "delay_ms: 2500us").replace("1000", "125 MB/s")
    text = text.replace("protect: link", "bandwidth_mbps: 1 MB/s, max_delay_ms: '0,5 s'")
    network = load_network(save(tmp_path, text))
    link, service = network.links["pe1--Zürich_West"], network.services["blue"]
    assert (link.delay_ms, link.capacity_mbps) == (2.5, 1000)
    assert (service.bandwidth_mbps, service.max_delay_ms) == (8, 500)
    [(_, message)] = problems(save(tmp_path, FULL.replace("1000", "2,5 Gbps")))
    assert "a comma ends a value" in message


def test_a_blank_value_is_warned_of_and_null_is_not(tmp_path):
    file = save(tmp_path, FULL.replace("200", "").replace("9000", "").replace("east", "null"))
    warned = [(each.line, each.message) for each in load_with_warnings(str(file))[1]]
    assert [(line, message.partition(";")[0]) for line, message in warned] == [
        (17, "link 2: mtu has no value, so it is left out"),
        (21, "service 'blue': z: vlan has no value, so the end takes the whole port"),
    ]


def test_curly_quotes_are_named(tmp_path):
    for typed in ("“pe1:1”", "\u2018pe1:1\u2019"):
        [(line, message)] = problems(save(tmp_path, FULL.replace('"pe1:1"', typed)))
        assert (line, "curly quotes" in message) == (16, True)
    [warning] = load_with_warnings(str(save(tmp_path, FULL.replace("blue", "“blue”"))))[1]
    assert "curly quotes in “blue”" in warning.message
    assert "curly" in did_you_mean("pe1", ["“pe1”"])
    assert "curly" not in did_you_mean("L\u2019Aquil", ["L\u2019Aquila"])


def test_natural_order():
    names = ["1", "a", "CKT-1", "ckt-2", "CKT-02b", "CKT-10", "CKT-" + "9" * 5000, "CKT-a"]
    assert sorted(names[3:] + names[2::-1], key=natural) == names


def test_a_name_cannot_turn_its_neighbours():
    assert isolated("by 'a\u202eb' now") == "by '\u2068a\u202eb\u2069' now"
    assert isolated("\u2069\u202ex y") == "\u2068\u2068\u2069\u202ex\u2069\u2069 y"
    assert isolated("Zürich 東京") == "Zürich 東京"
