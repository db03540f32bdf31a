"""Any scikit-learn regressor, dressed as a calibrator so that it can be compared."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.request import Request
from .._inputs.standards import named, read_standards
from .._protocols.answers import Answers, Status
from .._protocols.confidence import Confidence
from .._protocols.regions import Region
from .._shell.calibrator import BaseCalibrator
from .asking import takes
from .delegation import fit_clone
from .transforms import with_names


class RegressorBaseline(BaseCalibrator):
    """Regress the unknown on the readings, followed by the covariates."""

    def __init__(self, regressor: Any, unknown: int | str = 0) -> None:
        self.regressor = regressor
        self.unknown = unknown

    def _wrapped(self) -> Any:
        return self.regressor

    def fit(self, X: ArrayLike, y: ArrayLike, **params: Any) -> Self:
        standards = read_standards(X, y, self.unknown)
        layout = standards.layout()
        features = np.hstack([standards.y, standards.covariates.T])
        if layout.names and layout.channel_names:
            names = [*layout.channel_names, *layout.covariate_names]
            features = named(features, names if len(set(names)) == len(names) else None)
        self.regressor_ = fit_clone(self.regressor, features, standards.x.copy(), params)
        weighted = params.get("sample_weight") is not None
        self._remember(replace(layout, weighted=weighted and self._gives_intervals()))
        return self

    def _gives_intervals(self) -> bool:
        method = getattr(self.regressor, "predict_interval", None)
        return method is not None and takes(method, "confidence_level", in_kwargs=False)

    def _answer(self, request: Request, confidence: Confidence | None) -> Answers:
        samples, status = request.samples()
        usable = np.broadcast_to(status == Status.OK, request.n_samples)
        x0, limits = np.full(len(usable), np.nan), np.full((len(usable), 2), np.nan)
        if usable.any():
            rows = np.vstack([samples.readings, samples.covariates]).T[usable]
            features = with_names(self.regressor_, rows)
            x0[usable] = np.ravel(self.regressor_.predict(features))
            # A regressor's interval is for one reading of one unknown.
            single = np.all(samples.n_replicates <= 1)
            if confidence and confidence.adjust is None and single and self._gives_intervals():
                options: dict[str, Any] = {"confidence_level": confidence.level}
                if self._layout.weighted:
                    options["sample_weight"] = np.broadcast_to(samples.weight, x0.shape)[usable]
                limits[usable] = self.regressor_.predict_interval(features, **options)
        failed = usable & ~np.isfinite(x0)
        answers = Answers(x0, status, region=Region(*limits.T))
        return answers.withheld(np.where(failed, Status.NO_CURVE, status))
