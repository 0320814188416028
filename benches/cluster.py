"""What a meter report costs on SQLite, on PostgreSQL and in a cluster of two.

Usage: cluster.py WATTBID. It needs Linux, PostgreSQL and nats-server, and uses only loopback.
"""

import argparse
import os
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

POSTGRES = Path(__file__).resolve().parent.parent / ".ci/postgres.sh"
TOKEN = "the-token-of-the-benchmark"
INTERVAL = 10


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def wait_for(what: str, holds: Callable[[], bool]) -> float:
    began = time.monotonic()
    while not holds():
        if time.monotonic() - began > 180:
            raise SystemExit(f"waited in vain for {what}")
        time.sleep(0.25)
    return time.monotonic() - began


@contextmanager
def running(*command: str | Path) -> Iterator[subprocess.Popen[bytes]]:
    environment = {k: v for k, v in os.environ.items() if not k.startswith("WATTBID_")}
    environment |= {"WATTBID_TOKEN": TOKEN, "WATTBID_LOG": "error"}
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as child:
        try:
            yield child
        finally:
            child.kill()


def cpu_seconds(pid: int) -> float:
    """Of a process and its children, living or ended."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0.0
    own = sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")
    return own + sum(cpu_seconds(int(child)) for child in children)


def resident_mb(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def metric(port: int, name: str) -> float:
    """The sum over a node's sites, or 0 while it does not answer."""
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}/metrics", headers={"Authorization": f"Bearer {TOKEN}"}
    )
    try:
        with urllib.request.urlopen(request, timeout=10) as reply:
            lines: list[str] = reply.read().decode().splitlines()
    except OSError:
        return 0.0
    return sum(float(x.split()[-1]) for x in lines if x.startswith(f"wattbid_{name}"))


def ask(url: str, query: str) -> float:
    return float(subprocess.check_output(["psql", url, "-XAtc", f"SELECT {query}"]))


def describe_postgres(url: str, seconds: int, messages: Callable[[], float]) -> None:
    journal = "pg_current_wal_lsn() - '0/0'"
    before = ask(url, journal), messages()
    time.sleep(seconds)
    written = (ask(url, journal) - before[0]) / (messages() - before[1])
    print(f"  write-ahead log: {written:.0f} bytes a message")
    for table in "samples", "sessions":
        size = ask(url, f"pg_total_relation_size('{table}') / count(*) FROM {table}")
        print(f"  {table}: {size:.0f} bytes a row")


def sites_config(args: argparse.Namespace) -> str:
    text = ""
    for site in range(args.sites):
        ids = [f"CP{number}" for number in range(site, args.chargers, args.sites)]
        text += (
            f'[[site]]\nid = "site{site}"\ntimezone = "UTC"\nvolts = 230\nid_tags = "any"\n'
            "tariff = { price = 0.25 }\n"
            f'[[site.circuit]]\nid = "main"\namps = {max(32, 12 * len(ids))}\n'
            f'[[site.charger]]\nid = {ids}\ncircuit = "main"\nmax_amps = 32\n'
        )
    return text


def measure(args: argparse.Namespace, kind: str, stack: ExitStack) -> None:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    pids: dict[str, int] = {}
    server = f'store = "sqlite://{folder}/wattbid.db"\n'
    if kind != "sqlite":
        url = subprocess.check_output([POSTGRES, "start", folder], text=True).strip()
        stack.callback(lambda: subprocess.call([POSTGRES, "stop", folder]))
        pids["PostgreSQL"] = int(
            (folder / "data/postmaster.pid").read_text().split()[0]
        )
        server = f'store = "{url}"\n'
    if kind == "cluster":
        port = str(free_port())
        nats = running("nats-server", "-a", "127.0.0.1", "-p", port, "-l", os.devnull)
        pids["NATS"] = stack.enter_context(nats).pid
        server += f'nats = "nats://127.0.0.1:{port}"\n'
        time.sleep(1)

    ports = [(free_port(), free_port()) for _ in range(2 if kind == "cluster" else 1)]
    nodes = []
    for number, (ocpp, http) in enumerate(ports, 1):
        config = folder / f"{number}.toml"
        listeners = f'ocpp = "127.0.0.1:{ocpp}"\nhttp = "127.0.0.1:{http}"\n'
        config.write_text(f"[server]\n{listeners}{server}{sites_config(args)}")
        nodes.append(stack.enter_context(running(args.wattbid, "serve", "-c", config)))
        pids[f"node {number}"] = nodes[-1].pid

    def each(name: str) -> list[float]:
        return [metric(http, name) for _, http in ports]

    wait_for("the sites", lambda: min(each("site_up")) >= args.sites // len(nodes))
    # Every charger dials the first node, so in a cluster half of the frames cross NATS.
    load = [
        "--chargers",
        str(args.chargers),
        "--interval",
        str(INTERVAL),
        "--seconds",
        "600",
    ]
    target = f"ws://127.0.0.1:{ports[0][0]}/ocpp"
    stack.enter_context(running(args.wattbid, "bench", "--url", target, *load))
    wait_for("the chargers", lambda: sum(each("sessions_total")) >= args.chargers)
    time.sleep(2 * INTERVAL)

    received = -sum(each("ocpp_received"))
    before = {name: cpu_seconds(pid) for name, pid in pids.items()}
    time.sleep(args.seconds)
    used = {name: cpu_seconds(pid) - before[name] for name, pid in pids.items()}
    received += sum(each("ocpp_received"))
    print(f"{kind}: {received:.0f} messages in {args.seconds} s")
    for name, pid in pids.items():
        memory = f", {resident_mb(pid):.0f} MB" if name.startswith("node") else ""
        print(f"  {name}: {used[name] / received * 1e6:.0f} µs a message{memory}")
    if kind == "postgres":
        describe_postgres(url, args.seconds, lambda: sum(each("ocpp_received")))
    if kind == "cluster":
        nodes[1].kill()
        took = wait_for(
            "a take-over", lambda: metric(ports[0][1], "site_up") == args.sites
        )
        print(
            f"  {args.sites // 2} sites of a killed node run again after {took:.1f} s"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wattbid", type=os.path.abspath, help="a release build")
    parser.add_argument("--chargers", type=int, default=5000)
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--seconds", type=int, default=60)
    kinds = ["sqlite", "postgres", "cluster"]
    parser.add_argument("--only", choices=kinds)
    args = parser.parse_args()
    for kind in [args.only] if args.only else kinds:
        with ExitStack() as stack:
            measure(args, kind, stack)


if __name__ == "__main__":
    main()
