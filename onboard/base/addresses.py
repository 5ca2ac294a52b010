"""Link-layer addresses, as people and tools spell them."""

import re

_MAC = re.compile(r"(?:[0-9a-f]{2}[:-]){5}[0-9a-f]{2}|(?:[0-9a-f]{4}\.){2}[0-9a-f]{4}", re.I)


def as_mac(text: str) -> str | None:
    """`text` in lower case with colons, if it is a MAC address in any usual spelling."""
    return bytes.fromhex(re.sub("[:.-]", "", text)).hex(":") if _MAC.fullmatch(text) else None
