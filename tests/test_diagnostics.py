import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from skcalib import (
    CalibrationWarning,
    ClassicalCalibrator,
    InverseCalibrator,
    NonlinearCalibrator,
    PolynomialCalibrator,
    TransformedReadingCalibrator,
    make_calibration_pipeline,
)
from skcalib.diagnostics import (
    back_calculate,
    curvature_test,
    detection_limits,
    influence,
    lack_of_fit,
    standard_addition,
)
from tests.calibrators.test_curves import DOSES, PLATE, x, y
from tests.support import log_step


@pytest.mark.parametrize(
    ("calibrator", "X", "readings"),
    [
        (ClassicalCalibrator(weighting="two_component"), x, y),
        (PolynomialCalibrator(), x, -y),
        (NonlinearCalibrator(), DOSES, PLATE),
        (NonlinearCalibrator(), DOSES * 1e-12, 5 - PLATE),
    ],
)
def test_limits_mean_what_they_say(calibrator, X, readings):
    limits = detection_limits(
        calibrator.fit(X, readings), alpha=0.01, beta=0.1, k=4, n_replicates=2
    )
    assert 0 < limits.x_critical < limits.x_detection < limits.x_quantification
    assert_allclose(calibrator.predict_x0(limits.y_critical), limits.x_critical)
    for unknown, level in [(0, 0.98), (limits.x_detection, 0.8)]:
        band = calibrator.predict_band([unknown], confidence_level=level, n_replicates=2)
        assert np.isclose(band, limits.y_critical, rtol=1e-9, atol=0).any()
    at_limit = calibrator.predict([limits.x_quantification])
    wald = calibrator.set_params(interval="wald").fit(X, readings)
    width = np.diff(wald.predict_interval(at_limit, confidence_level=0.99, n_replicates=2))
    assert_allclose(
        2 * limits.x_quantification / width, 4, rtol=0.02
    )  # estimated weights vary the df


def test_limits_that_do_not_exist():
    with pytest.raises(ValueError, match="two_component"):
        detection_limits(ClassicalCalibrator(weighting="1/x^2").fit(x, y))
    with pytest.warns(CalibrationWarning, match="infinite"):
        weak = detection_limits(ClassicalCalibrator().fit([1, 2, 3, 4], [1, 3, 2, 4]))
    assert weak.x_quantification == np.inf
    with pytest.raises(ValueError, match="alpha"):
        detection_limits(ClassicalCalibrator().fit(x, y), alpha=0.95)


@pytest.mark.parametrize(
    ("factors", "accepted"),
    [
        ({1: 1.19, 2: 0.86}, True),  # the lowest level has more room
        ({1: 1.21, 2: 0.84}, True),  # six of eight levels are just enough
        ({1: 1.21, 2: 0.84, 8: 1.16}, False),
    ],
)
def test_the_acceptance_rule(factors, accepted):
    standards = np.arange(9.0)
    readings = [level * factors.get(level, 1) for level in standards]
    result = back_calculate(
        ClassicalCalibrator().fit(standards, standards), standards, readings
    )
    assert result.accepted == accepted
    assert_allclose(result.table.relative_error[1], factors[1] - 1)
    assert ("accepted" if accepted else "rejected") in str(result)


def test_five_levels_are_too_few_and_a_failed_estimate_fails():
    assert not back_calculate(ClassicalCalibrator(), x[5:], 2 * x[5:]).accepted
    table = back_calculate(NonlinearCalibrator().fit(DOSES, PLATE), [27, 729], [1.46, 9]).table
    assert list(table.passed) == [True, False]


def test_lack_of_fit_with_weights_and_curves():
    weights = 1 / x**2
    simple = sm.WLS(y, np.vander(x, 3), weights).fit()
    statistic, pvalue, _ = (
        sm.WLS(y, np.eye(6).repeat(5, axis=0), weights).fit().compare_f_test(simple)
    )
    test = lack_of_fit(PolynomialCalibrator(weighting="1/x^2"), x, y)
    assert_allclose([test.statistic, test.pvalue, *test.df], [statistic, pvalue, 3, 24])
    assert lack_of_fit(NonlinearCalibrator(), DOSES, PLATE).pvalue > 0.01
    assert lack_of_fit(InverseCalibrator(), DOSES, PLATE).pvalue < 1e-6
    assert lack_of_fit(ClassicalCalibrator(), x, 0.1 * x).pvalue == 1
    with pytest.raises(ValueError, match="needs replicates"):
        lack_of_fit(ClassicalCalibrator(), x[::5], y[::5])


def test_checks_see_the_scale_that_was_fitted():
    inner = make_calibration_pipeline(log_step(), ClassicalCalibrator())
    log_log = TransformedReadingCalibrator(inner, func=np.log)
    expected = lack_of_fit(ClassicalCalibrator(), np.log(x), np.log(y))
    assert_allclose(lack_of_fit(log_log, x, y).statistic, expected.statistic)


def test_influence_equals_statsmodels():
    root = 1 / np.sqrt(x)
    peer = sm.OLS(y * root, np.vander(x, 2) * root[:, None]).fit().get_influence()
    table = influence(ClassicalCalibrator(weighting="1/x"), x, y)
    expected = [peer.hat_matrix_diag, peer.resid_studentized_external, peer.cooks_distance[0]]
    assert_allclose(table[["leverage", "studentized_residual", "cooks_distance"]].T, expected)


def test_too_little_data():
    with pytest.raises(ValueError, match="four standards"):
        curvature_test([1, 2, 3], [1, 2, 4])
    with pytest.warns(CalibrationWarning, match="unbounded"):
        assert standard_addition([0, 1, 2], [1, 3, 2]).upper == np.inf
