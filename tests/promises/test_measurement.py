import pickle

from onboard.sensing import Measurement


def test_a_measurement_is_still_a_tuple_of_eight_and_keeps_its_labels():
    labelled = Measurement(1.0, "2", -50.0, tag="ab", packet=7)
    assert tuple(labelled) == (1.0, "2", -50.0, None, None, None, None, None)
    assert Measurement._make(labelled).tag is None
    for copy in (labelled._replace(score=1.0), pickle.loads(pickle.dumps(labelled))):
        assert (copy.rssi_dbm, copy.tag, copy.packet) == (-50.0, "ab", 7)
