from wattledger.pilot.forecasting import forecast_wh

DAY = [200] * 10 + [-1_000] * 4 + [200] * 10


def test_a_forecast_is_the_usual_with_a_fading_departure():
    history = dict(enumerate(DAY * 14 + DAY[:11]))
    noon = len(history)
    assert forecast_wh(history, noon, 3_600) == -1_000
    history[noon - 24] = 9_000  # one odd day
    assert forecast_wh(history, noon, 3_600) == -1_000
    history[noon - 1] = -200  # a cloud
    assert [forecast_wh(history, noon + hours, 3_600) for hours in (1, 2, 4)] == [-800, -900, 200]


def test_nothing_is_forecast_without_readings_and_no_sun_at_night():
    assert forecast_wh({5: 100}, 6, 3_600) is None
    assert forecast_wh(dict(enumerate(DAY)), 24 * 40, 3_600) is None
    history = dict(enumerate(DAY * 3 + DAY[:13] + [-5_000]))
    assert forecast_wh(history, len(history), 3_600) == 0
