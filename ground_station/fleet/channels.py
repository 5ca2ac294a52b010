"""Refuses on the laptop a channel or a country that Linux would refuse, or ignore, on the drone."""

from collections.abc import Iterator

from ground_station.fleet.file import RadioSettings

_CHANNELS_MHZ = (*range(2412, 2473, 5), *range(5180, 5241, 20), *range(5745, 5886, 20))
_NEED_RADAR_DETECTION_MHZ = range(5250, 5731)
# ISO 3166-1.
_COUNTRIES = """
    AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO
    BQ BR BS BT BV BW BY BZ CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ
    DK DM DO DZ EC EE EG EH ER ES ET FI FJ FK FM FO FR GA GB GD GE GF GG GH GI GL GM GN GP
    GQ GR GS GT GU GW GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR IS IT JE JM JO JP KE KG
    KH KI KM KN KP KR KW KY KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK ML
    MM MN MO MP MQ MR MS MT MU MV MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA PE
    PF PG PH PK PL PM PN PR PS PT PW PY QA RE RO RS RU RW SA SB SC SD SE SG SH SI SJ SK SL
    SM SN SO SR SS ST SV SX SY SZ TC TD TF TG TH TJ TK TL TM TN TO TR TT TV TW TZ UA UG UM
    US UY UZ VA VC VE VG VI VN VU WF WS YE YT ZA ZM ZW
"""
_MISTAKEN = {"UK": "GB", "EL": "GR"}


def channel_problems(radio: RadioSettings) -> Iterator[str]:
    if not radio.is_wifi:
        return
    mhz, country = radio.frequency_mhz, (radio.country or "").upper()
    if mhz not in _CHANNELS_MHZ:
        nearest = min(_CHANNELS_MHZ, key=lambda each: abs(each - mhz))
        needs_radar = mhz in _NEED_RADAR_DETECTION_MHZ
        why = "needs radar detection" if needs_radar else "is not the centre of a usable channel"
        yield f"radio.frequency_mhz: {mhz} MHz {why}; the nearest that can work is {nearest}"
    if country and country not in _COUNTRIES.split():
        hint = f"write {_MISTAKEN[country]}" if country in _MISTAKEN else "see ISO 3166-1"
        yield f"radio.country: {country} is not a country code, and Linux would ignore it; {hint}"
