"""The method that compares others and fits the best, and its model."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

from sklearn.base import clone

from .._inputs.fit_parameters import taken_by
from .._inputs.standards import full_layout
from .._numerics.arrays import Values
from .._numerics.caching import computed_once
from .._protocols.bases import WrappingModel
from .._protocols.method import BatchedMethod, Method
from .._protocols.standards import Standards
from .._raw import Foreign, RawInput
from .._resampling.candidates import methods_of
from .._warnings import warn
from ._comparison import Comparison
from ._cross_validation import CrossValidation, Options


@dataclass(frozen=True, eq=False)
class ChosenModel(WrappingModel):
    """`inner` is the fit of `winner`, which is itself unfitted."""

    winner: Foreign
    comparison: Comparison

    def details(self) -> dict[str, Values]:
        return {"chosen": self.comparison.best, **super().details()}


@dataclass(frozen=True, eq=False)
class ChooserMethod:
    """With no `calibrators`, the default candidates."""

    calibrators: dict[Hashable, Foreign]
    options: Callable[[], Options]
    cv: Foreign
    n_jobs: int | None

    name = "CalibratorCV"
    joint = False

    @computed_once
    def _methods(self) -> list[Method]:
        return list(methods_of(self.calibrators).values())

    @property
    def unknown(self) -> RawInput:
        return next(filter(None, (method.unknown for method in self._methods)), 0)

    def keyword(self, name: str) -> str | None:
        if name in ("sample_weight", "level_ids", "groups"):
            return name
        return next(filter(None, (method.keyword(name) for method in self._methods)), None)

    def fit(self, data: Standards) -> ChosenModel:
        groups = data.extras.get("groups")
        if not any(method.keyword("groups") for method in self._methods):
            data = data.without("groups")
        validation = CrossValidation.set_up(data, self.calibrators, self.options())
        comparison = validation.run(self.cv, groups, self.n_jobs)
        method = validation.methods[comparison.best]
        data = taken_by(method, validation.data.with_weight())
        winner = clone(validation.candidates.calibrators[comparison.best], safe=False)
        layout = replace(
            full_layout(data),
            n_rows_with_excluded=validation.data.layout().n_rows_with_excluded,
        )
        for warning in comparison._verdict.warnings:
            warn(f"In the comparison, {warning}")
        return ChosenModel(method.fit(data), layout, winner, comparison)

    def batched(self, n_channels: int) -> BatchedMethod | None:
        return None

    def around(self, wrap: Callable[[Method], Method], n_channels: int) -> Method:
        return wrap(self)
