"""The fitted curves of a batch: one array of lines, or else a model for each curve."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from ..._compose.asking import ask
from ..._inputs.request import Request, read_band_rows
from ..._inputs.standards import Layout, Standards, named
from ..._lines.fitting import NEGATIVE_RATIO, NO_DEGREES_OF_FREEDOM, levels_for
from ..._lines.lines import Line
from ..._lines.rules import LineMethod
from ..._numerics.arrays import Array, map_arrays, put, take
from ..._numerics.faults import FAULT_MESSAGES, Fault
from ..._numerics.groups import Groups
from ..._numerics.summary import summarise_groups
from ..._protocols.answers import Answers, Status
from ..._protocols.confidence import Confidence
from ..._protocols.regions import WHOLE_LINE
from ..._shell.model import coefficients_table
from ..._warnings import gather_warnings
from ..data import TrainingData
from ..outcome import Outcome
from ..tasks import share_out

# The message of each fault code.
_FAULT_NOTES = np.array(["", *map(FAULT_MESSAGES.get, sorted(FAULT_MESSAGES))], dtype=object)


@dataclass(frozen=True, eq=False)
class LineFleet:
    """Straight lines with a batch axis. Every method takes the curve of each row or sample."""

    template: Any
    lines: Line

    @classmethod
    def fit(
        cls, template: Any, method: LineMethod, standards: Standards, curves: Groups
    ) -> "LineFleet":
        levels = levels_for(method, standards)
        summary = summarise_groups(standards.columns(), standards.weights, curves, levels)
        return cls(clone(template), method.fit(summary))

    def statuses(self) -> Array:
        return np.full(self.lines.fault.shape, self.lines.status())

    def has_intervals(self) -> Array:
        return (self.lines.df > 0) & ~np.asarray(self.lines.refuses_intervals)

    def notes(self) -> Array:
        return _FAULT_NOTES[self.lines.fault]

    def summaries(self) -> Array:
        """The intercept, the slope and the residual standard deviation of each curve."""
        intercept, slope, *_ = self.lines.estimates()
        return np.array([intercept, slope, self.lines.residual_std()])

    def model(self, curve: int, layout: Layout) -> Any:
        return clone(self.template)._store(take(self.lines, curve), layout)

    def answer(self, curves: Array, request: Request, confidence: Confidence | None) -> Answers:
        lines = take(self.lines, request.first_of_sample(curves))
        samples, status = request.samples(self.lines.mean_weight[curves])
        return lines.solve(samples, confidence).withheld(status)

    def predict(self, curves: Array, X: Array, layout: Layout) -> Array:
        return take(self.lines, curves).readings_at(*layout.split(X))

    def band(
        self, curves: Array, X: Array, layout: Layout, confidence: Confidence, **per_row: Any
    ) -> Array:
        lines = take(self.lines, curves)
        samples = read_band_rows(layout, X, per_row["n_replicates"], per_row["sample_weight"])
        band = lines.band(X[:, layout.unknown], samples, confidence)
        return band.replaced((lines.df <= 0) | lines.refuses_intervals, WHOLE_LINE).limits()

    def coef_table(
        self, curves: Array, labels: pd.Index, layout: Layout, confidence: Confidence
    ) -> pd.DataFrame:
        return coefficients_table(take(self.lines, curves), layout, confidence, labels)


@dataclass(frozen=True, eq=False)
class ModelFleet:
    """A fitted copy for each curve, or None. It has the methods of `LineFleet`."""

    models: list[Any]
    messages: list[str]

    @classmethod
    def fit(
        cls, template: Any, data: TrainingData, curves: Groups, n_jobs: int | None
    ) -> "ModelFleet":
        members = curves.members()
        parts = Parallel(n_jobs=n_jobs)(
            delayed(_fit_each)(template, [data.rows(members[curve]) for curve in share])
            for share in share_out(curves.size, n_jobs)
        )
        fits = [fit for part in parts for fit in part]
        return cls([model for model, _ in fits], [message for _, message in fits])

    def statuses(self) -> Array:
        flat = FAULT_MESSAGES[Fault.FLAT], FAULT_MESSAGES[Fault.VERTICAL]
        is_flat = [any(text in message for text in flat) for message in self.messages]
        failed = [model is None for model in self.models]
        return np.select([failed, is_flat], [Status.NO_CURVE, Status.FLAT], Status.OK)

    def has_intervals(self) -> Array:
        return np.array([model is not None and _has_coef_table(model) for model in self.models])

    def notes(self) -> Array:
        return np.array(self.messages, dtype=object)

    def summaries(self) -> Array:
        def number(model: Any, name: str) -> float:
            value: Any = getattr(model, name, np.nan)
            return float(value) if np.ndim(value) == 0 else np.nan

        names = ("intercept_", "slope_", "residual_std_")
        return np.array([[number(model, name) for model in self.models] for name in names])

    def model(self, curve: int, layout: Layout) -> Any:
        return self.models[curve]

    def answer(self, curves: Array, request: Request, confidence: Confidence | None) -> Answers:
        answers, has_agreement = blank_answers(request.n_samples), False
        for model, rows in self._rows_of_models(curves):
            samples = rows if request.groups is None else pd.unique(request.groups.codes[rows])
            part = _ask_leniently(model, request.rows(rows), confidence)
            has_agreement |= part.agreement is not None
            put(answers, samples, part)
        return answers if has_agreement else replace(answers, agreement=None)

    def predict(self, curves: Array, X: Array, layout: Layout) -> Array:
        readings = np.full((len(X), layout.n_channels), np.nan)
        for model, rows in self._rows_of_models(curves):
            expected = model.predict(named(X[rows], layout.names))
            readings[rows] = np.reshape(expected, (len(rows), -1))
        return readings[:, 0] if layout.n_channels == 1 else readings

    def band(
        self, curves: Array, X: Array, layout: Layout, confidence: Confidence, **per_row: Any
    ) -> Array:
        band = np.full((len(X), 2), np.nan)
        for model, rows in self._rows_of_models(curves):
            options = {
                key: take(each, rows) for key, each in per_row.items() if each is not None
            }
            try:
                with gather_warnings():
                    standards = named(X[rows], layout.names)
                    band[rows] = model.predict_band(
                        standards, confidence_level=confidence.level, **options
                    )
            except ValueError as error:
                _reraise_unless_no_interval(error)
                band[rows] = -np.inf, np.inf
        return band

    def coef_table(
        self, curves: Array, labels: pd.Index, layout: Layout, confidence: Confidence
    ) -> pd.DataFrame:
        return pd.concat(
            [self.models[curve].coef_table(confidence.level) for curve in curves], keys=labels
        )

    def _rows_of_models(self, curves: Array) -> list[tuple[Any, Array]]:
        used, codes = np.unique(curves, return_inverse=True)
        members = Groups(codes, len(used)).members()
        pairs = zip((self.models[curve] for curve in used), members, strict=False)
        return [(model, rows) for model, rows in pairs if model is not None]


def blank_answers(size: int) -> Answers:
    blank = Answers(np.asarray(np.nan), Status.NO_CURVE, agreement=np.nan)
    return map_arrays(lambda value: np.full(size, value), blank)


def _fit_each(template: Any, curves: list[TrainingData]) -> list[tuple[Any, str]]:
    fits = []
    for data in curves:
        model, outcome = None, Outcome(np.empty(0))
        with outcome.recording():
            model = data.fit(template)
        fits.append((model, " ".join(outcome.errors or sorted(outcome.warnings))))
    return fits


def _ask_leniently(model: Any, request: Request, confidence: Confidence | None) -> Answers:
    """One curve that can give no interval must not sink the others."""
    try:
        return ask(model, request, confidence)
    except ValueError as error:
        _reraise_unless_no_interval(error)
    estimates = ask(model, request, None)
    status = np.where(estimates.status == Status.FLAT, Status.OK, estimates.status)
    return replace(estimates, region=WHOLE_LINE, df=0.0).withheld(status)


def _has_coef_table(model: Any) -> bool:
    try:
        model.coef_table()
    except ValueError as error:
        _reraise_unless_no_interval(error)
        return False
    return True


def _reraise_unless_no_interval(error: ValueError) -> None:
    if str(error) not in (NO_DEGREES_OF_FREEDOM, NEGATIVE_RATIO):
        raise error
