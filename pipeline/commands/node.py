"""`fucb node` runs one node of a Ray cluster until it is stopped.

It is `ray start --block`, whose other options it takes, and contacts nothing outside the cluster.
Set RAY_AUTH_MODE=token, and the same secret RAY_AUTH_TOKEN for every node and for the sweep.
"""

import argparse
import ipaddress
import socket
from collections.abc import Sequence

from pipeline.run.ray import session
from pipeline.support.errors import CommandError, one_line, program, run_command

_USUAL_PORT = 6379
_OURS_TO_SET = {
    "--temp-dir": "each node makes a private folder of its own",
    "--include-dashboard": "Ray's dashboard would query cloud metadata addresses",
}


def _can_listen(address: str, port: int = 0) -> bool:
    """Return whether this is an IP address of this machine, at which the port is free."""
    try:
        is_long = ipaddress.ip_address(address).version == 6
        family = socket.AF_INET6 if is_long else socket.AF_INET
        socket.create_server((address, port), family=family).close()
    except (ValueError, OverflowError, OSError):
        return False
    return True


def _require_own(address: str) -> None:
    """Refuse an address that is not one of this machine's."""
    if not _can_listen(address):
        raise CommandError(
            f"--node-ip-address={address} is not allowed: it must be an IP address of this machine."
        )


def _require_free(address: str, port: int) -> None:
    """Refuse a port at which a head could not listen."""
    if not _can_listen(address, port):
        raise CommandError(
            f"--port={port} is not allowed: it must be a port up to 65535 that is not in use."
        )


def _refuse_fixed_options(options: Sequence[str]) -> None:
    for option in options:
        if reason := _OURS_TO_SET.get(option.partition("=")[0]):
            raise CommandError(f"{option} is not allowed: {reason}. For that, use ray start.")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog=program("pipeline.commands.node"), description=__doc__, allow_abbrev=False
    )
    role = parser.add_mutually_exclusive_group(required=True)
    role.add_argument("--head", action="store_true", help="begin a new cluster")
    role.add_argument("--address", metavar="HEAD:PORT", help="join the cluster of this head")
    parser.add_argument(
        "--node-ip-address",
        metavar="IP",
        required=True,
        help="the address by which the other nodes reach this one",
    )
    parser.add_argument("--port", type=int, help=f"the head's port, {_USUAL_PORT} by default")
    given, options = parser.parse_known_args()
    _refuse_fixed_options(options)
    if given.port is not None and not given.head:
        raise CommandError(f"--port={given.port} is only for a head. Give --address=HEAD:PORT.")
    _require_own(given.node_ip_address)
    if given.head:
        port = _USUAL_PORT if given.port is None else given.port
        _require_free(given.node_ip_address, port)
        options += ["--head", f"--port={port}", "--include-dashboard=false"]
    else:
        session.require_listener("--address", given.address)
        options += [f"--address={given.address}"]
    print("Where Ray's hints below say ray start, use fucb node. For ray stop, press Ctrl-C.")
    try:
        session.serve_as_node(given.node_ip_address, options)
    except CommandError:
        raise
    except (KeyboardInterrupt, Exception) as error:  # Ray has many kinds
        # Ray's command turns an interruption into an error, and that is how a node usually ends.
        if not any(isinstance(one, KeyboardInterrupt) for one in (error, error.__context__)):
            raise CommandError(f"Could not start the node: {one_line(error, 400)}") from None


if __name__ == "__main__":
    run_command(main)
