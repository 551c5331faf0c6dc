"""Network addresses."""

import ipaddress


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"


def addresses_of(host: str) -> list[str]:
    """Where clients reach a server that listens at `host`: for a wildcard, this computer's addresses."""
    try:
        wildcard = ipaddress.ip_address(host)
    except ValueError:
        return [host]
    if not wildcard.is_unspecified:
        return [host]
    import ifaddr  # only a server needs it

    given = (each.ip for adapter in ifaddr.get_adapters() for each in adapter.ips)
    own = dict.fromkeys(ipaddress.ip_address(ip if isinstance(ip, str) else ip[0]) for ip in given)
    return [str(ip) for ip in own if ip.version == wildcard.version and not ip.is_link_local]
