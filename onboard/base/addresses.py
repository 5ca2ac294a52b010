"""Link-layer addresses, as people and tools spell them."""

import re

_MAC = re.compile(r"(?:[0-9a-f]{2}[:-]){5}[0-9a-f]{2}|(?:[0-9a-f]{4}\.){2}[0-9a-f]{4}", re.I)


def as_mac(text: str) -> str | None:
    """`text` in lower case with colons, if it is a MAC address in any usual spelling."""
    return bytes.fromhex(re.sub("[:.-]", "", text)).hex(":") if _MAC.fullmatch(text) else None


def names_nobody(mac: str) -> bool:
    """Whether this is what tools print as the sender of a frame without one, such as an ACK."""
    return mac in ("00:00:00:00:00:00", "ff:ff:ff:ff:ff:ff")
