import sys

import pytest

from pwe3app.lab.machine.controller import Controller
from pwe3app.lab.machine.emulation import start_open_vswitch
from pwe3app.lab.machine.sandbox import Sandbox
from tests.lab.commands import SCRIPTS, run
from tests.support import DATAPATH, ROOT

pytestmark = pytest.mark.lab


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("fast_reroute", "p1 [sdh] > sdh-core [sdh] > p2 [mpls]. Ping: answered"),
        ("failover", "pe1 [qinq] > bridge [qinq]"),
        ("provision", "arrived in VLAN 20: True"),
    ],
)
def test_scenario(script, expected):
    done = run(sys.executable, f"mininet_scripts/{script}.py")

    assert done.returncode == 0, done.stdout + done.stderr
    assert expected in done.stdout


@pytest.mark.kernel
def test_mn_takes_a_network_file_and_uses_the_datapath_that_it_was_asked_for():
    file = ROOT / "topologies/loop.yaml"
    # mn tunes the kernel as it starts, and after an error kills other Mininets and empties /tmp.
    tame_mn = (
        "import runpy, mininet.clean, mininet.net; mininet.net.Mininet.inited = True;"
        f"mininet.clean.cleanup = lambda: None; runpy.run_path('{SCRIPTS}/mn', run_name='__main__')"
    )
    options = f"--custom mininet_scripts/custom.py --topo pwe3,{file.relative_to(ROOT)}"
    options += " --switch ovs,datapath=user" if DATAPATH == "user" else ""
    with Sandbox() as sandbox:
        start_open_vswitch(sandbox, DATAPATH)
        Controller(sandbox, file).start()
        with sandbox.entered():
            done = run(
                *(sys.executable, "-c", tame_mn, *options.split(), "--controller", "remote"),
                input="py h1.cmd('ping -c 1 -w 10', h2.IP())\nsh ovs-appctl dpif/show\n",
            )

    assert "bytes from 10.0.0.2" in done.stderr
    assert {"user": "netdev@", "kernel": "system@"}[DATAPATH] in done.stdout
