import pytest

from acqd.channels import guess_kind, sensor_of, unit_factor


@pytest.mark.parametrize(
    ("name", "kind", "sensor"),
    [
        ("shank_gyro_y", "gyro", "shank"),
        ("acc_rf_x", "acc", "rf"),
        ("x_acc_left", "acc", "left"),
        ("LeftFoot.GyrZ", "gyro", "left_foot"),
        ("thigh_accx", "acc", "thigh"),
        ("thigh_emg", "emg", "thigh"),
        ("S1", "other", "s_1"),
    ],
)
def test_a_name_gives_kind_and_sensor(name, kind, sensor):
    assert (guess_kind(name), sensor_of(name)) == (kind, sensor)


def test_a_unit_gives_the_kind_when_the_name_does_not():
    assert guess_kind("ch1", "m/s²") == "acc"
    assert guess_kind("ch1", "V") == "other"


def test_units_convert_only_within_a_quantity():
    assert unit_factor("g", "m/s2") == pytest.approx(9.80665)
    assert unit_factor("rad/s", "°/s") == pytest.approx(57.29578)
    assert unit_factor("µV", "mV") == pytest.approx(1e-3)
    assert unit_factor("", "mV") == 1
    assert unit_factor("N", "mV") is None
