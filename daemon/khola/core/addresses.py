"""Network addresses, written `HOST:PORT`."""

import re
import socket

from khola.core.errors import InputError

_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>[A-Za-z0-9_.-]+)):(?P<port>\d{1,5})")


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address.strip())
    if match is None or int(match["port"]) > 65535:
        raise ValueError(f"{address!r} is not HOST:PORT; write it like 127.0.0.1:18000")
    return match["ipv6"] or match["host"], int(match["port"])


def listen_on(address: str, name: str) -> socket.socket:
    """A listening socket. `name` is the setting or flag that gave the address. Port 0 takes a free port."""
    try:
        host, port = split_address(address)
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise InputError(f"{name}: cannot listen on {address} ({cause}); choose another address") from None


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
