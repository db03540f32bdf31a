"""A batch of fits that were made one by one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._numerics.arrays import Array, Values, put
from .._numerics.caching import computed_once
from .._numerics.faults import Fault
from .._numerics.groups import Groups
from .._protocols.answers import Answers
from .._protocols.coefficients import CoefficientTable
from .._protocols.confidence import Confidence
from .._protocols.layout import Layout
from .._protocols.model import Model
from .._protocols.refusals import Refusal
from .._protocols.regions import Region
from .._protocols.request import Request
from .._protocols.traits import Traits


@dataclass(frozen=True, eq=False)
class ModelList:
    """`which` is the model at each place of the batch. One whose fit raised is None."""

    models: Sequence[Model | None]
    which: Array

    @classmethod
    def of(cls, models: Sequence[Model | None]) -> "ModelList":
        return cls(models, np.arange(len(models)))

    @computed_once
    def traits(self) -> Traits:
        each = [model.traits for model in self.models if model is not None] or [Traits()]
        return replace(each[0], weighs_readings=any(traits.weighs_readings for traits in each))

    @property
    def fault(self) -> Array:
        return self._each(lambda model: model.fault, Fault.RAISED)

    @property
    def refusal(self) -> Array:
        return self._each(lambda model: model.refusal, Refusal.NONE)

    def take(self, fits: Array) -> "ModelList":
        return replace(self, which=self.which[fits])

    def single(self, fit: int) -> Model:
        model = self.models[self.which[fit]]
        assert model is not None, "this fit failed"
        return model

    def residual_std(self) -> Array:
        return self._each(lambda model: _number(model.residual_std()), np.nan)

    def has_weak_slope(self) -> Array:
        return self._each(lambda model: model.has_weak_slope(), False)

    def intercept_and_slope(self) -> tuple[Values, Values]:
        intercept, slope = self._each(
            lambda model: model.intercept_and_slope(), (np.nan,) * 2
        ).T
        return intercept, slope

    def answer(self, request: Request, confidence: Confidence | None) -> Answers:
        if request.per_fit is None:
            answers, parts = Answers.blank((request.n_samples,)), self._own_rows(request)
        else:
            shape = request.n_samples, len(self.which)
            answers, parts = Answers.blank(shape), self._all_rows(request, request.per_fit)
        has_agreement = False
        for model, place, asked in parts:
            part = model.answer(asked, confidence)
            has_agreement |= part.agreement is not None
            put(answers, place, part)
        return answers if has_agreement else replace(answers, agreement=None)

    def mean(self, x: Array, rows: Request) -> Array:
        if x.ndim == 2:
            columns = np.broadcast_to(x, (len(x), len(self.which))).T
            rows = replace(rows, covariates=rows.covariates[..., 0])
            means = [self.single(fit).mean(own, rows) for fit, own in enumerate(columns)]
            return np.stack(means, axis=-1)
        parts = [(own, model.mean(x[own], asked)) for model, own, asked in self._own_rows(rows)]
        readings = np.full((len(x), *(parts[0][1].shape[1:] if parts else ())), np.nan)
        for own, part in parts:
            readings[own] = part
        return readings

    def band(self, x: Array, rows: Request, confidence: Confidence) -> Region:
        limits = np.full((len(x), 2), np.nan)
        for model, own, asked in self._own_rows(rows):
            if not model.refusal:
                limits[own] = model.band(x[own], asked, confidence).limits()
        return Region(*limits.T)

    def coef_table(self, layout: Layout, confidence: Confidence) -> CoefficientTable:
        fits = range(len(self.which))
        return CoefficientTable.stacked(
            [self.single(fit).coef_table(layout, confidence) for fit in fits]
        )

    def _each(self, read: Callable[[Model], Values], if_failed: Values) -> Array:
        used, codes = np.unique(self.which, return_inverse=True)
        models = (self.models[position] for position in used)
        return np.array([if_failed if model is None else read(model) for model in models])[
            codes
        ]

    def _own_rows(self, request: Request) -> Iterator[tuple[Model, Array | int, Request]]:
        """Each model, the samples that are its own, and the request for those."""
        used, codes = np.unique(self.which, return_inverse=True)
        groups = request.groups
        by_row = Groups(codes if groups is None else codes[groups.codes], len(used))
        for position, rows in zip(used, by_row.members(), strict=False):
            if (model := self.models[position]) is not None:
                samples = rows if groups is None else pd.unique(groups.codes[rows])
                yield model, samples, request.rows(rows)

    def _all_rows(
        self, request: Request, added: Array
    ) -> Iterator[tuple[Model, Array | int, Request]]:
        by_row = added if request.groups is None else added[:, request.groups.codes]
        for fit, position in enumerate(self.which):
            if (model := self.models[position]) is not None:
                readings = request.readings + by_row[..., fit]
                yield model, fit, replace(request, readings=readings, per_fit=None)


def _number(value: Values) -> float:
    return float(value) if np.ndim(value) == 0 else np.nan
