"""An embedded run listens on loopback alone, asks nothing of other machines and leaves no process."""

import ipaddress
import os
import re
import shutil
import signal
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from helpers import COMMAND, ISOLATED, lines, oracle_job, wait_for, write

# Every Python process of the run loads this. It notes an attempt, and stops it before anything is sent.
GUARD = """
import os, sys
def guard(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname"):
        address = arguments[1] if event in ("socket.connect", "socket.sendto") else arguments
        host = address[0] if isinstance(address, tuple) else None
        if host not in (None, "localhost", "127.0.0.1", "::1", os.uname().nodename):
            print(host, file=open({attempts!r}, "a"), flush=True)
            raise OSError("blocked by the test")
sys.addaudithook(guard)
print(file=open({attempts!r} + ".guarded", "a"))
"""
ORACLE = """
import os, socket, subprocess, time
{misdeed}
def reward(pull):
    subprocess.Popen(["sleep", "600"])
    print(file=open("waiting", "a"), flush=True)
    while not os.path.exists("open"):
        time.sleep(0.05)
    return 1
"""
pytestmark = pytest.mark.slow


def is_loopback(host):
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def observe(interrupt=False, misdeed="", trace=()):
    """Run a job, and list all that was not quiet about it."""
    write("guard/sitecustomize.py", GUARD.format(attempts=os.path.abspath("attempts")))
    # A home with no ray_bootstrap_config.yaml, as a user's is: that file would keep Ray's dashboard from asking.
    environment = os.environ | {"PYTHONPATH": os.path.abspath("guard"), "HOME": os.getcwd()}
    for name in ("RAY_USAGE_STATS_ENABLED", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"):
        environment.pop(name, None)
    job = oracle_job(ORACLE.format(misdeed=misdeed), horizon=6)
    driver = psutil.Popen([*trace, *COMMAND, "run", job, "--out", "out"], env=environment, process_group=0)
    wait_for(lambda: lines("job/waiting"))
    family, faults = [driver, *driver.children(recursive=True)], []
    for process in family:
        with suppress(psutil.NoSuchProcess):
            faults += ["dashboard"] * any(word.endswith("dashboard.py") for word in process.cmdline())
            bound = [each.laddr.ip for each in process.net_connections() if not each.raddr]
            faults += [f"listens on {host}" for host in bound if not is_loopback(host)]
    assert len(family) > 5 and len(lines("attempts.guarded")) > 3, "the test saw too little to judge"
    if interrupt:
        os.killpg(driver.pid, signal.SIGINT)
        with suppress(psutil.TimeoutExpired):
            driver.wait(0.5)
        os.killpg(driver.pid, signal.SIGINT)
    else:
        write("job/open", "")
    assert driver.wait() == (130 if interrupt else 0)
    faults += [f"left {process.name()}" for process in family if is_running(process)]
    return faults + [f"asked {host}" for host in set(lines("attempts"))]


def test_an_embedded_run_is_quiet_when_it_is_interrupted():
    assert observe(interrupt=True) == []


def test_an_embedded_run_is_quiet_and_so_are_rays_own_programs():
    if not (ISOLATED and shutil.which("strace")):
        assert observe() == []
        pytest.skip("the run is quiet, but Ray's own programs need strace, inside tools/isolated")
    calls = "trace=connect,bind,sendto,sendmsg,sendmmsg"
    assert (
        observe(trace=["strace", "-f", "--seccomp-bpf", "-qq", "-s0", "-e", calls, "-e", "signal=none", "-o", "trace"])
        == []
    )
    hosts = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', Path("trace").read_text()))
    assert hosts
    assert [host for host in hosts if not is_loopback(host)] == []


@pytest.mark.skipif(not ISOLATED, reason="opens a port on every interface, so it runs inside tools/isolated alone")
def test_the_check_can_fail():
    misdeed = "server = socket.create_server(('0.0.0.0', 0))\n"
    misdeed += "try: socket.getaddrinfo('elsewhere.invalid', 80)\nexcept OSError: pass"
    assert set(observe(misdeed=misdeed)) == {"listens on 0.0.0.0", "asked elsewhere.invalid"}
