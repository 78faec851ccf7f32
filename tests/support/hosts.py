"""Test hosts on this machine, and a Slurm on them. It needs root, iproute2, nftables and VDE.

Each host is a network namespace with its own name, shared memory and temporary folder. They are
joined by one bridge, and have no route to anything else.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LOGIN, NODES = "login", ("node1", "node2", "node3")
ADDRESS = {host: f"10.213.0.{number}" for number, host in enumerate((LOGIN, *NODES), 1)}

# What mpiexec runs in place of ssh. As ssh does, it passes on no environment.
_REMOTE_SHELL = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
holder=$(cat {folder}/"$1".pid); shift
exec nsenter --target "$holder" --net --uts --mount --ipc env -i PATH=/usr/bin:/bin sh -c "$*"
"""
_BOOT = """
hostname {host} && mount --bind {folder}/hosts /etc/hosts && mount -t tmpfs none /dev/shm &&
mount -t tmpfs none {folder}/tmp && echo $$ >{folder}/{host}.pid && exec sleep infinity
"""
_SLURM = """ClusterName=hosts
SlurmctldHost=login
FirstJobId={first_job}
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=5
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
SlurmdTimeout=12
MessageTimeout=5
KillWait=2
MpiDefault=none
MailProg=/bin/true
ReturnToService=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd-%n.log
NodeName=node[1-3] CPUs=2 State=UNKNOWN
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""


def wait_until(condition, describe=lambda: "", seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, describe()
        time.sleep(0.1)


def _call(*words):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=60)
    assert not done.returncode, (words, done.stderr)
    return done.stdout


class Hosts:
    """Use it as a context. All hosts see `folder`, but for its `tmp`."""

    def __enter__(self):
        self.folder = folder = Path(tempfile.mkdtemp(prefix="hosts-"))  # short, for its sockets
        self._prefix, self._spaces, self._started = folder.name, [], []
        self.environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin",
            "TMPDIR": str(folder / "tmp"),
            "UCX_TLS": "tcp,self",  # it would find that the hosts share memory after all
            "HYDRA_LAUNCHER": "ssh",
            "HYDRA_LAUNCHER_EXEC": str(folder / "ssh"),
            "HYDRA_HOST_FILE": str(folder / "nodes"),
        }
        try:
            self._build()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for space in self._spaces:
            wait_until(lambda space=space: not self.signal_all(space, signal.SIGKILL))
            _call("ip", "netns", "delete", self._name(space))
        for process in self._started:
            process.wait()
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self, host, *words, log=None, **variables):
        """Start a command on a host, with its output in a file."""
        holder = (self.folder / f"{host}.pid").read_text().strip()
        enter = ["nsenter", "--target", holder, "--net", "--uts", "--mount", "--ipc"]
        with open(log or os.devnull, "a") as output:
            process = subprocess.Popen(
                [*enter, f"--wdns={self.folder}", *map(str, words)],
                env=self.environment | variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self._started.append(process)
        return process

    def run(self, host, *words, **variables):
        """Return what a command prints, which must succeed."""
        with tempfile.NamedTemporaryFile("r", dir=self.folder) as log:
            process = self.start(host, *words, log=log.name, **variables)
            wait_until(lambda: process.poll() is not None, log.read)
            printed = log.read()
        assert not process.returncode, printed
        return printed.strip()

    def processes(self, host):
        """Return the ids of what runs on a host, all of which has been started through here."""
        return list(map(int, _call("ip", "netns", "pids", self._name(host)).split()))

    def signal_all(self, host, number):
        for process in (found := self.processes(host)):
            with contextlib.suppress(ProcessLookupError):
                os.kill(process, number)
        return found

    def bytes_sent(self, host):
        return int(self.run(host, "cat", "/sys/class/net/eth0/statistics/tx_bytes"))

    def lose_power(self, host):
        """Stop a host without a word to the others: no socket or pipe of its own is closed."""
        self._ip("switch", "link", "set", host, "down")
        self.signal_all(host, signal.SIGSTOP)

    def bury(self, host):
        """Free the file locks of a host that has lost its power, as a file server does in time."""
        wait_until(lambda: not self.signal_all(host, signal.SIGKILL))

    def cut_link(self, host, other):
        """Drop all packets between two hosts, both of which still reach the rest."""
        rules = "add table cut; add chain cut in { type filter hook input priority 0; }; "
        self.run(host, "nft", rules + f"add rule cut in ip saddr {ADDRESS[other]} drop")

    def mend_link(self, host):
        self.run(host, "nft", "delete table cut")

    def slow_link(self, host, milliseconds):
        """Delay a host's packets in each direction. This kernel may lack netem, so VDE does it."""
        self._ip("switch", "link", "add", "slow", "up", "type", "bridge")
        for tap, bridge in (("near", "slow"), ("far", "bridge0")):
            self._ip("switch", "tuntap", "add", tap, "mode", "tap")
            self._ip("switch", "link", "set", tap, "master", bridge, "up")
        self._ip("switch", "link", "set", host, "master", "slow")
        hub = self.folder / "hub"
        self._in("switch", f"sleep infinity | vde_switch --hub --tap near --sock {hub}")
        wait_until((hub / "ctl").exists)
        self._in("switch", f"sleep infinity | wirefilter -v {hub}:tap://far -d {milliseconds}")

    def start_slurm(self):
        folder, conf = self.folder, self.folder / "slurm.conf"
        conf.write_text(_SLURM.format(folder=folder, first_job=int(time.time()) % 10**7 + 1))
        # The hosts have no control groups, and slurmd does not start if it must find their version.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        kept = {name: own for name, own in self.environment.items() if "HYDRA" not in name}
        self.environment = kept | {"SLURM_CONF": str(conf)}
        (key := folder / "munge.key").write_bytes(os.urandom(1024))
        key.chmod(0o600)
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "log", "seed")]
        self.run(LOGIN, "munged", "--force", f"--socket={folder}/munge.socket", *files)
        (folder / "state").mkdir()
        self.run(LOGIN, "slurmctld", "-c")
        for node in NODES:
            (folder / f"spool-{node}").mkdir()
            self.run(node, "sh", "-c", f"slurmd -c || ! cat slurmd-{node}.log")
        wait_until(
            lambda: self.run(LOGIN, "sinfo", "--noheader", "--format=%D %T") == "3 idle",
            (folder / "slurmctld.log").read_text,
        )

    def _build(self):
        folder = self.folder
        (folder / "tmp").mkdir()
        names = "".join(f"{address} {host}\n" for host, address in ADDRESS.items())
        (folder / "hosts").write_text("127.0.0.1 localhost\n" + names)
        (folder / "nodes").write_text("\n".join(NODES) + "\n")
        (folder / "ssh").write_text(_REMOTE_SHELL.format(folder=folder))
        (folder / "ssh").chmod(0o755)
        for space in (*ADDRESS, "switch"):
            _call("ip", "netns", "add", self._name(space))
            self._spaces.append(space)
        self._ip("switch", "link", "add", "bridge0", "up", "type", "bridge")
        for host, address in ADDRESS.items():
            peer = ("peer", "name", "eth0", "netns", self._name(host))
            self._ip("switch", "link", "add", host, "type", "veth", *peer)
            self._ip("switch", "link", "set", host, "master", "bridge0", "up")
            self._ip(host, "address", "add", f"{address}/24", "dev", "eth0")
            for link in ("lo", "eth0"):
                self._ip(host, "link", "set", link, "up")
            boot = _BOOT.format(host=host, folder=folder)
            self._in(host, boot, "unshare", "--uts", "--mount", "--ipc")
        marks = [folder / f"{host}.pid" for host in ADDRESS]
        wait_until(lambda: all(mark.exists() and mark.read_text() for mark in marks), seconds=30)

    def _name(self, space):
        return f"{self._prefix}-{space}"

    def _ip(self, space, *words):
        _call("ip", "-netns", self._name(space), *words)

    def _in(self, space, script, *wrapper):
        command = ["ip", "netns", "exec", self._name(space), *wrapper, "sh", "-c", script]
        quiet = dict.fromkeys(("stdin", "stdout"), subprocess.DEVNULL)
        self._started.append(subprocess.Popen(command, **quiet))
