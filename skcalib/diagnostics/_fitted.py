"""A diagnostic's calibrator, fitted if it was not, with its data."""

from dataclasses import replace

from .._compose.adapter.entry import fitted_calibrator, method_of_calibrator
from .._compose.adapter.kinds import is_fitted
from .._inputs.fit_parameters import read_for_any_method, taken_by, with_common_unknown
from .._protocols.model import Model
from .._protocols.standards import Standards
from .._raw import Foreign, RawInput


def fitted_with_data(
    calibrator: Foreign, X: RawInput, y: RawInput, params: dict[str, RawInput]
) -> tuple[Model, Standards]:
    method = method_of_calibrator(calibrator)
    given = with_common_unknown(read_for_any_method(X, y, params), [method])
    data = taken_by(method, given)
    if is_fitted(calibrator):
        fitted = fitted_calibrator(calibrator, X, y)
        fitted._read_X(X)
        model = fitted._model
    else:
        model = method.fit(data)
    # Weights still judge the standards of a method that was fitted without them.
    return model, data if data.weights is not None else replace(data, weights=given.weights)
