"""What many fits of one calibrator gave, failures included."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._compose.asking import ask
from .._inputs.request import Request
from .._lines.fitting import NEGATIVE_RATIO, NO_DEGREES_OF_FREEDOM
from .._lines.lines import Line
from .._numerics.arrays import Array, Values
from .._numerics.faults import FAULT_MESSAGES, Fault
from .._protocols.confidence import Confidence
from .._protocols.regions import EMPTY
from .._protocols.samples import Samples
from .._warnings import gather_warnings


@dataclass(eq=False)
class Outcome:
    """Estimates and limits, NaN where there are none, and how many fits met each problem."""

    x0: Array
    limits: Array | None = None  # lower and upper, along the first axis
    errors: Counter[str] = field(default_factory=Counter)
    warnings: Counter[str] = field(default_factory=Counter)

    @classmethod
    def blank(cls, shape: tuple[int, ...], *, with_limits: bool) -> "Outcome":
        return cls(
            np.full(shape, np.nan), np.full((2, *shape), np.nan) if with_limits else None
        )

    def store_limits(self, index: Any, lower: Values, upper: Values) -> None:
        if self.limits is not None:
            self.limits[0][index], self.limits[1][index] = lower, upper

    def absorb(self, index: Any, part: "Outcome") -> None:
        self.x0[index] = part.x0
        if part.limits is not None:
            self.store_limits(index, *part.limits)
        self.errors.update(part.errors)
        self.warnings.update(part.warnings)

    def problems(self, n_fits: int, noun: str) -> list[str]:
        """One sentence for each kind of problem, the errors first."""
        sentences = []
        for verb, counts in (("Failed", self.errors), ("Warned", self.warnings)):
            kinds = Counter[str]()
            for message, count in counts.items():
                kinds[_first_sentence(message)] += count
            for kind, count in sorted(kinds.items(), key=lambda item: (-item[1], item[0]))[:2]:
                sentences.append(f"{verb} in {count} of {n_fits} {noun}: {kind}.")
        return sentences

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Keep the warnings and the error of one fit as data. Workers cannot warn."""
        with gather_warnings() as ours, warnings.catch_warnings(record=True) as others:
            warnings.simplefilter("always")
            try:
                yield
            except Exception as error:
                self.errors[describe_error(error)] += 1
        self.warnings.update({*ours, *(str(each.message) for each in others)})

    def ask_model(
        self, index: Any, model: Any, request: Request, confidence: Confidence | None
    ) -> None:
        """The general route. Estimates stand even if there is no interval for them."""
        self.x0[index] = ask(model, request.without_weights(), None).x0
        if confidence is not None:
            try:
                region = ask(model, request, confidence).region
                self.store_limits(index, region.lower, region.upper)
            except Exception as error:
                self.warnings[describe_error(error)] += 1

    def ask_lines(
        self, index: Any, lines: Line, samples: Samples, confidence: Confidence | None
    ) -> None:
        """The batched route, with the same results."""
        answers = lines.solve(samples, confidence)
        if confidence is not None:
            region = answers.region.replaced((lines.df <= 0) | lines.refuses_intervals, EMPTY)
            self.store_limits(index, region.lower, region.upper)
        if samples.weight is not None:
            answers = lines.solve(Samples(samples.readings, samples.covariates), None)
        self.x0[index] = answers.x0

    def count_faults(self, lines: Line, n_fits: int, confidence: Confidence | None) -> None:
        faults = np.broadcast_to(lines.fault, n_fits)
        if faults.any():
            for code, count in enumerate(np.bincount(faults)):
                if code and count:
                    counts = self.errors if code >= Fault.NO_REPLICATES else self.warnings
                    counts[FAULT_MESSAGES[code]] += int(count)
        if confidence is not None:
            fitted = faults < Fault.NO_REPLICATES
            no_df, refused = fitted & (lines.df <= 0), fitted & lines.refuses_intervals
            reasons = {
                NO_DEGREES_OF_FREEDOM: no_df.sum(),
                NEGATIVE_RATIO: np.sum(refused & ~no_df),
            }
            self.warnings += Counter({reason: int(count) for reason, count in reasons.items()})


def describe_error(error: Exception) -> str:
    return str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"


def _first_sentence(message: str) -> str:
    return " ".join(message.split()).split(". ")[0].rstrip(".")
