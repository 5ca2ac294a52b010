import pytest
from hypothesis import given
from hypothesis import strategies as st

from ground_station.ids import format_ids, parse_ids
from onboard.errors import InputError


@given(st.frozensets(st.integers(1, 254), min_size=1))
def test_a_printed_list_can_be_pasted_back(ids):
    assert parse_ids(format_ids(ids), "--fleet") == ids


@pytest.mark.parametrize("text", ["1-3,9", " 1 - 3, 9, ", "9;1 2 3", "01-03,9,2"])
def test_lists_are_read_as_people_type_them(text):
    assert parse_ids(text, "--fleet") == {1, 2, 3, 9}


@pytest.mark.parametrize("text", ["", "0", "255", "6-1", "1-", "1..6", "all", "1-2-3", "٣"])
def test_a_bad_list_names_its_option(text):
    with pytest.raises(InputError, match="--fleet: expected ids from 1 to 254"):
        parse_ids(text, "--fleet")
