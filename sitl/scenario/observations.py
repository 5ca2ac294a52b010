"""What a receiver measures of each frame."""

from typing import Literal

from pydantic import Field

from onboard.base.schema import Section


class RssiSettings(Section):
    """Path loss is that of open air. The faults are of the size found in real recordings."""

    transmit_dbm: float = Field(15.0, ge=-20, le=30, description="Transmit power, dBm")
    path_loss_exponent: float = Field(
        2.1, ge=1.5, le=4, description="Loss per decade of distance, in tens of dB; free space is 2"
    )
    shadowing_db: float = Field(
        2.5, ge=0, le=12, description="Slow shadowing of a link, standard deviation in dB"
    )
    shadowing_m: float = Field(
        10.0, ge=0.1, le=1000, description="Distance over which shadowing decorrelates, m"
    )
    shadowing_s: float = Field(
        5.0, ge=0.1, le=1000, description="Time over which shadowing decorrelates in a hover, s"
    )
    rician_k_db: float = Field(
        10.0,
        ge=-10,
        le=40,
        description="Per-packet fading on the median link: direct over scattered power, dB",
    )
    rician_spread_db: float = Field(
        4.0, ge=0, le=15, description="How that ratio differs by link, standard deviation in dB"
    )
    asymmetry_db: float = Field(
        5.7,
        ge=0,
        le=20,
        description="Difference between the two directions of a link, standard deviation in dB",
    )
    antenna_db: float = Field(
        2.5,
        ge=0,
        le=10,
        description="Standard deviation of each radio's gain, and of its ripple round the "
        "airframe, dB",
    )
    null_db: float = Field(
        15.0, ge=0, le=40, description="How much weaker an antenna is along the airframe's mast, dB"
    )
    noise_floor_dbm: float = Field(
        -92.0, ge=-150, le=-30, description="Half of the packets that are 3 dB over this are lost"
    )
    compression_dbm: float = Field(
        -50.0, ge=-100, le=30, description="Receivers under-report signals above this level, dBm"
    )
    compression_slope: float = Field(
        0.7, gt=0, le=1, description="The dB that they report for each dB above it"
    )
    vary_power_db: float = Field(
        0.0, ge=0, le=30, description="Each ghost's power is offset by up to this, either way, dB"
    )


class UwbSettings(Section):
    ranging_hz: float = Field(
        10.0, ge=0.5, le=100, description="`uwb`: how often each identity is ranged"
    )
    vary_range_m: float = Field(
        0.0,
        ge=0,
        le=100,
        description="`uwb`: each ghost adds a constant of up to this to its range",
    )


class ObservationScenario(RssiSettings, UwbSettings):
    model: Literal["bernoulli", "rssi", "uwb"] = Field(
        "bernoulli", description="The paper's coin, or signal strengths or ranges for the scorers"
    )
    epsilon: float = Field(
        0.333, ge=0, le=0.5, description="`bernoulli`: X is right with probability 1/2 + ε"
    )
