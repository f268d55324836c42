"""Runs a command as root in QEMU, on a kernel that has Open vSwitch's module.

    emulate.py COMMAND [ARGUMENT...]

The guest has this machine's files, and whatever it writes to them stays in its own memory. It has
no network device. The kernel is the distribution's own, unpacked into a cache and never installed.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pwe3app"
KERNEL_PACKAGES = ("linux-image-amd64", "linux-image-generic")
BOOT_MODULES = ("virtio_pci", "virtio_console", "9pnet_virtio", "9p", "overlay")
UNPACKERS = {".ko": "cat", ".xz": "xzcat", ".zst": "zstdcat"}
MEMORY_MB = 2048
SECONDS = int(os.environ.get("PWE3_VM_SECONDS", "3600"))

# An emulated processor is some twenty times slower than the real one, and more on a busy machine.
# With a clock that counts instructions, the guest takes itself for fast and meets its timeouts.
EMULATED = ("-accel", "tcg", "-icount", "shift=0,sleep=on")
ACCELERATED = ("-accel", "kvm", "-cpu", "host", "-smp", "2")

INIT = """#!/busybox sh
/busybox mkdir -p /bin /host /changes /root
/busybox --install -s /bin
for module in /modules/*; do insmod $module; done
mount -t 9p -o ro,trans=virtio,cache=loose,msize=262144 host /host
mount -t tmpfs changes /changes
mkdir /changes/files /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/files,workdir=/changes/work root /root
mount -t proc proc /root/proc
mount -t sysfs sys /root/sys
mount -t devtmpfs dev /root/dev
mount -t tmpfs run /root/run
mkdir /root/dev/pts /root/dev/shm
mount -t devpts pts /root/dev/pts
ln -s /proc/self/fd /root/dev/fd
cp /busybox /job /root/run
exec switch_root /root /bin/sh /run/job
"""

JOB = """export {variables}
mkdir -p /lib/modules
ln -sfn {modules} /lib/modules/
modprobe -a openvswitch tun veth
ip link set lo up
cd {folder}
stty -F /dev/hvc0 raw
# Started in a machine's first ten seconds, Open vSwitch counts no cores and reads no upcalls.
until [ "$(cut -d. -f1 /proc/uptime)" -gt 10 ]; do sleep 1; done
{{ {command}; echo $? >/run/status; }} </dev/null 2>&1 | cat >/dev/hvc0
cat /run/status >/dev/ttyS1
/run/busybox poweroff -f
"""


def output_of(*command: str | Path, **options) -> bytes:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, **options).stdout


def kernel_packages() -> list[str]:
    """Debian has the kernel and its modules in one package, and Ubuntu in up to three."""
    for wanted in KERNEL_PACKAGES:
        listing = subprocess.run(["apt-cache", "depends", wanted], capture_output=True, text=True)
        if found := re.search(r"Depends: linux-image-(\d\S+)", listing.stdout):
            names = [f"linux-{part}-{found[1]}" for part in ("image", "modules", "modules-extra")]
            return [name for name in names if output_of("apt-cache", "policy", name)]
    sys.exit("error: apt knows of no kernel package. As root: apt-get update")


def fetch_kernel() -> Path:
    """The folder that it is unpacked in. That appears only once it is whole."""
    folder = CACHE / "kernel"
    if folder.exists():
        return folder
    CACHE.mkdir(parents=True, exist_ok=True)
    packages = kernel_packages()
    print(f"==> Unpacking into {folder}: {' '.join(packages)}", file=sys.stderr)
    with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        unpacked = Path(scratch, "kernel")
        output_of("apt-get", "-qq", "-o", "APT::Sandbox::User=", "download", *packages, cwd=scratch)
        for package in Path(scratch).glob("*.deb"):
            output_of("dpkg", "-x", package, unpacked)
        if not (unpacked / "lib").exists():
            (unpacked / "lib").symlink_to("usr/lib")
        output_of("depmod", "-b", unpacked, modules_of(unpacked).name)
        unpacked.rename(folder)
    return folder


def modules_of(kernel: Path) -> Path:
    return next((kernel / "lib/modules").iterdir())


def first_files(kernel: Path, command: list[str]) -> dict[str, bytes]:
    """What the guest needs until it has mounted this machine's files."""
    modules = modules_of(kernel)
    order = output_of("modprobe", "-d", kernel, "-S", modules.name, "-aD", *BOOT_MODULES).decode()
    needed = map(Path, dict.fromkeys(re.findall(r"^insmod (.+?) *$", order, re.MULTILINE)))
    passed_on = ("PATH", "HOME", "CI", "COLUMNS", "PWE3_")
    variables = {name: value for name, value in os.environ.items() if name.startswith(passed_on)}
    variables |= {"LANG": "C.UTF-8", "PYTHONUNBUFFERED": "1"}
    job = JOB.format(
        variables=shlex.join(f"{name}={value}" for name, value in variables.items()),
        modules=shlex.quote(str(modules)),
        folder=shlex.quote(os.getcwd()),
        command=shlex.join(command),
    )
    return {
        "init": INIT.encode(),
        "job": job.encode(),
        "busybox": Path(shutil.which("busybox") or "/bin/busybox").read_bytes(),
        **{
            f"modules/{index:02}.ko": output_of(UNPACKERS[module.suffix], module)
            for index, module in enumerate(needed)
        },
    }


def archive(files: dict[str, bytes]) -> bytes:
    """In cpio's "newc" format, which is what a kernel starts from."""
    entries = [("modules", 0o40755, b""), *((name, 0o100755, data) for name, data in files.items())]
    packed = bytearray()
    for inode, (name, mode, data) in enumerate([*entries, ("TRAILER!!!", 0, b"")], start=1):
        fields = (inode, mode, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0)
        header = "070701" + "".join(f"{field:08x}" for field in fields) + name + "\0"
        for part in header.encode(), data:
            packed += part + bytes(-len(part) % 4)
    return bytes(packed)


def run(command: list[str]) -> int:
    kernel = fetch_kernel()
    with tempfile.TemporaryDirectory(prefix="pwe3-vm-") as scratch:
        initrd, console, status = (Path(scratch, name) for name in ("initrd", "console", "status"))
        initrd.write_bytes(archive(first_files(kernel, command)))
        qemu = [
            "qemu-system-x86_64",
            *(ACCELERATED if os.environ.get("PWE3_VM_KVM") else EMULATED),
            *("-m", str(MEMORY_MB), "-nodefaults", "-no-reboot"),
            *("-nic", "none", "-display", "none"),
            *("-kernel", next((kernel / "boot").glob("vmlinuz-*")), "-initrd", initrd),
            *("-append", "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests"),
            *("-serial", f"file:{console}", "-serial", f"file:{status}"),
            *("-chardev", "stdio,id=out", "-device", "virtio-serial"),
            *("-device", "virtconsole,chardev=out"),
            "-virtfs",
            "local,path=/,mount_tag=host,readonly=on,security_model=none,multidevs=remap",
        ]
        try:
            subprocess.run(qemu, stdin=subprocess.DEVNULL, timeout=SECONDS, check=True)
        except subprocess.TimeoutExpired:
            sys.exit(f"error: the guest ran for {SECONDS} s. PWE3_VM_SECONDS allows more.")
        if not status.read_text().strip():
            sys.exit(f"error: the guest stopped early:\n{console.read_text(errors='replace')}")
        return int(status.read_text())


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    try:
        sys.exit(run(sys.argv[1:]))
    except subprocess.CalledProcessError as error:
        sys.exit(f"error: {error.cmd[0]} exited with status {error.returncode}")
    except KeyboardInterrupt:
        sys.exit(130)
