"""Put a request to any calibrator: one of ours, a subclass, or a user's own class."""

from dataclasses import replace
from inspect import Parameter, signature
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.request import Request
from .._numerics.arrays import Array, take
from .._numerics.groups import Groups
from .._protocols.answers import STATUS_NAMES, Answers, Status
from .._protocols.confidence import Confidence
from .._protocols.regions import Region
from .._warnings import gather_warnings


def is_own(estimator: Any) -> bool:
    """Whether private short cuts are safe. A subclass may have overridden anything."""
    return type(estimator).__module__.startswith("skcalib.")


def takes(function: Any, name: str, *, in_kwargs: bool = True) -> bool:
    """Whether a function accepts a keyword, by name or else through `**kwargs`."""
    parameters = signature(function).parameters
    kinds = {parameter.kind for parameter in parameters.values()}
    return name in parameters or (in_kwargs and Parameter.VAR_KEYWORD in kinds)


def ask(calibrator: Any, request: Request, confidence: Confidence | None) -> Answers:
    """Answer without warning about hard unknowns: their status tells of them."""
    if is_own(calibrator):
        return calibrator._answer(request, confidence)
    with gather_warnings():
        answers = _ask_for_estimates(calibrator, request)
        if confidence is None or not hasattr(calibrator, "predict_interval"):
            return answers
        n_others = confidence.n_unknowns - request.n_present
        if confidence.adjust is None or n_others <= 0 or request.n_present == 0:
            return _add_intervals(calibrator, request, confidence, answers)
        padded = ask(calibrator, _padded(request, n_others), confidence)
        return take(padded, slice(request.n_samples))


def _padded(request: Request, n_others: int) -> Request:
    """Add copies of a reading, so that `adjust` counts unknowns that others answer."""
    filler = np.full(n_others, request.present().argmax())
    padded = request.rows(np.concatenate([np.arange(request.n_rows), filler]))
    if request.groups is None:
        return padded
    size = request.n_samples + n_others
    codes = np.concatenate([request.groups.codes, np.arange(request.n_samples, size)])
    return replace(padded, groups=Groups(codes, size))


def _ask_for_estimates(calibrator: Any, request: Request) -> Answers:
    x0 = _shaped(_call(calibrator.predict_x0, request), (request.n_samples,), "predict_x0")
    missing = request.count(request.present()) == 0
    failure = np.where(missing, Status.MISSING, Status.NO_CURVE)
    solved = np.isfinite(x0)
    return Answers(np.where(solved, x0, np.nan), np.where(solved, Status.OK, failure))


def _add_intervals(
    calibrator: Any, request: Request, confidence: Confidence, answers: Answers
) -> Answers:
    options: dict[str, Any] = {"confidence_level": confidence.level}
    if confidence.adjust is not None:
        options["adjust"] = confidence.adjust
    limits = _call(calibrator.predict_interval, request, **options)
    lower, upper = _shaped(limits, (request.n_samples, 2), "predict_interval").T
    if not hasattr(calibrator, "predict_table"):
        return replace(answers, region=Region(lower, upper))

    table = _call(calibrator.predict_table, request, **options)
    status = pd.Index(STATUS_NAMES).get_indexer(table["status"])
    explained = np.isnan(answers.x0) & (status > Status.ABOVE_RANGE)
    return Answers(
        x0=answers.x0,
        status=np.where(explained, status, answers.status),
        std_error=table["std_error"].to_numpy(),
        region=Region(lower, upper, *table[["gap_lower", "gap_upper"]].to_numpy().T),
        df=table["df"].to_numpy(),
    )


def _call(method: Any, request: Request, **options: Any) -> Any:
    """Pass only the keywords in use, so that a simple class need not know the rest."""
    options.update(request.extras)
    if len(request.covariates):
        options["covariates"] = request.covariates.T.copy()
    if request.groups is not None:
        options["sample_ids"] = request.groups.codes
    if np.any(request.n_replicates != 1):
        options["n_replicates"] = request.n_replicates
    if request.weights is not None and takes(method, "sample_weight"):
        options["sample_weight"] = request.weights
    readings = request.readings[0] if len(request.readings) == 1 else request.readings.T
    return method(readings.copy(), **options)


def _shaped(result: Any, shape: tuple[int, ...], method: str) -> Array:
    array = np.asarray(result, dtype=float)
    if array.size != np.prod(shape) or (len(shape) == 2 and array.shape[-1] != shape[-1]):
        raise ValueError(f"{method} returned shape {array.shape}, but must return {shape}.")
    return array.reshape(shape)
