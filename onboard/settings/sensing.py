"""The `sensing` section of a vehicle's settings."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from onboard.base.addresses import as_mac
from onboard.base.schema import Section, SystemId

_SOURCE_FORMS = {
    "udp://127.0.0.1:PORT": r"udp://(?P<place>127(?:\.\d{1,3}){3}|localhost):(?P<number>\d{1,5})",
    "monitor://INTERFACE": r"monitor://(?P<place>[\w.-]{1,15})",
    "serial://DEVICE:BAUD": r"serial://(?P<place>[^?\0]+):(?P<number>[1-9]\d{2,6})",
    "file://PATH": r"file://(?P<place>[^\0]+)",
    "replay://PATH": r"replay://(?P<place>[^\0]+)",
}


def split_source(source: str) -> tuple[str, str, int]:
    """A source's scheme, its host, device or path, and its port or baud rate, if any."""
    scheme = source.partition(":")[0]
    for pattern in _SOURCE_FORMS.values():
        if match := re.fullmatch(pattern, source):
            number = int(match.groupdict().get("number", 0))
            if scheme == "udp" and not 0 < number < 1 << 16:
                raise ValueError(f"expected a port from 1 to 65535, got {source!r}")
            return scheme, match["place"], number
    forms = [form for form in _SOURCE_FORMS if form.startswith(f"{scheme}:")] or _SOURCE_FORMS
    raise ValueError(f"expected {' or '.join(forms)}, got {source!r}")


def _source(text: str) -> str:
    split_source(text)
    return text


def _address(text: str) -> str:
    address = as_mac(text)
    if address is None:
        raise ValueError(f"expected a MAC address such as 02:00:00:00:00:01, got {text!r}")
    return address


def _class_name(text: str) -> str:
    if not re.fullmatch(r"\w+(\.\w+)*:\w+", text):
        raise ValueError(f"expected module:Class, got {text!r}")
    return text


class SensingSettings(Section):
    sources: tuple[Annotated[str, AfterValidator(_source)], ...] = Field(
        (), max_length=8, description=f"Live measurement sources: {', '.join(_SOURCE_FORMS)}"
    )
    addresses: dict[Annotated[str, AfterValidator(_address)], SystemId] = Field(
        {}, description="The system id of each MAC address, for sources that show no MAVLink frame"
    )
    scorers: tuple[Annotated[str, AfterValidator(_class_name)], ...] = Field(
        (), description="Your own scorers, each as module:Class"
    )
    position_error_m: float = Field(
        3.0, ge=0.1, le=100, description="How far an honest claim may be off, GNSS included, m"
    )
    range_error_m: float = Field(
        0.25, ge=0.05, le=20, description="Standard deviation of a measured range, m"
    )
    bearing_error_deg: float = Field(
        20.0, ge=1, le=180, description="How far a measured bearing may be off, degrees"
    )
    rssi_at_1m_dbm: float | None = Field(
        None,
        ge=-90,
        le=10,
        description="A fleet radio's signal at 1 m, dBm. Unset, only an impossibly loud one counts",
    )
    rssi_error_db: float = Field(
        15.0, ge=3, le=60, description="How far antennas and shadowing may move the signal, dB"
    )
