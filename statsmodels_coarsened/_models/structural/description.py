"""A structural model as its user stated it, with the description of its reduced form."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ..._data.reader import FrameReader
from ..._description.options import Options
from ..._engine.problem import Problem
from ..._engine.running.threads import Runner
from ..._estimators.moments.estimator import MomentEstimator
from ..._expressions.expression import Expression
from ..._families.exact import EXACT
from ..._families.ordinal import ORDINAL
from ..._formula.requests import Request
from ..._messages import Notes, listing, suggestion
from ..._structural.statistics.first_stage import covariate_means, first_stage, variables_of
from ..._structural.statistics.groups import Groups, read_groups, refuse_lacking_levels
from ..._structural.statistics.moments import Moments
from ..._structural.text.defaults import find_roles
from ..._structural.text.syntax import Definition, Statement, parse, refuse
from ..._types import PerRow
from ..._variance.base import VarianceDesign
from ...exceptions import DataWarning, SpecificationError
from ..model import prepare
from ..moment_models import SUOP

MAX_STATISTICS = 8000  # of all groups; their covariance then takes 256 MB in single precision
MAX_FREE_PARAMS = 2500
_MANY_LEVELS = 15


def refuse_large(count: int, limit: int = MAX_STATISTICS, what: str = "") -> None:
    """Refuse a model before it takes the time and the memory."""
    if count > limit:
        raise SpecificationError(
            f"The model has at least {count} {what or 'cut points, slopes and correlations'} in "
            f"all; the limit is {limit}. Fit fewer items, covariates or groups at a time."
        )


def _doubt_labels(
    statements: Sequence[Statement],
    definitions: Sequence[Definition],
    reader: FrameReader,
    notes: Notes,
) -> None:
    """Warn of ``y ~ a*b`` where the label serves no purpose, and a column has its name."""
    uses = Counter(label for s in statements for label in s.labels)
    uses.update(word for d in definitions for word in re.findall(r"[\w.]+", d.expression))
    for s in statements:
        for label in (label for label in s.labels if uses[label] == 1 and label in reader):
            if s.op == "~":
                notes.warn(
                    DataWarning,
                    f"In '{s.lhs} ~ {label}*{s.rhs}', '{label}' only labels the slope of '{s.rhs}'."
                    " For an interaction make the product a column; or else rename the label.",
                )


def _with_doubt_of_levels(problem: Problem, options: Options) -> Problem:
    """Warn of an outcome with many fractional levels, which lavaan would take as continuous."""
    notes, spec = Notes(), problem.spec
    for name, levels in ((outcome.name, outcome.levels) for outcome in spec.outcomes):
        is_noted = any(f"'{name}' has {len(levels)} levels" in note.text for note in spec.notes)
        has_fractions = any(isinstance(level, float) and level % 1 for level in levels)
        if len(levels) > _MANY_LEVELS and has_fractions and not (is_noted or options.levels):
            notes.warn(
                DataWarning,
                f"'{name}' is taken as ordinal, with {len(levels)} levels. If it is continuous, "
                "name it in continuous=; if not, state its levels=.",
            )
    notes.emit()
    return replace(problem, spec=replace(spec, notes=(*spec.notes, *notes))) if notes else problem


def reduced_form(
    text: str, reader: FrameReader, continuous: Iterable[str], options: Options
) -> SUOP:
    """Return the model of all outcomes on all covariates."""
    (statements, definitions), notes = parse(text), Notes()
    factors, outcomes, covariates = find_roles(statements)
    columns = {*outcomes, *covariates}
    for s in statements:
        for name in (s.lhs, s.rhs) if s.op != "|" else (s.lhs,):
            if name in columns and name not in reader:
                hint = suggestion(name, [*factors, *reader])
                refuse(s.line, f"'{name}' is neither a column of the data nor a factor. {hint}")
    for name in continuous:
        if name not in columns:
            raise SpecificationError(
                f"continuous names '{name}', which is not in the model. "
                f"{suggestion(name, outcomes)}"
            )
    if len(outcomes) < 2:
        raise SpecificationError(
            "A structural model needs at least two outcomes. For one equation use smf.suop."
        )
    refuse_large(len(outcomes) * (len(outcomes) + 1) // 2)
    if shadowed := [name for name in factors if name in reader]:
        notes.inform(f"{listing(shadowed)} is a factor; the column of that name is not used.")
    explained = {s.lhs for s in statements if s.op == "~"} | {
        s.rhs for s in statements if s.op == "=~"
    }
    regressors = {s.rhs for s in statements if s.op == "~"} - explained - set(continuous)
    if latent := [name for name in outcomes if name in regressors]:
        notes.inform(
            f"{listing(latent)} has a variance or a covariance in the text, so it is an ordinal "
            "outcome, and its slopes are those of its latent value."
        )
    _doubt_labels(statements, definitions, reader, notes)
    terms = tuple((Expression.of_column(name),) for name in covariates)
    requests = [
        Request(
            name,
            EXACT if name in continuous else ORDINAL,
            {"value": Expression.of_column(name)},
            terms,
        )
        for name in outcomes
    ]
    problem = prepare(requests, reader, options, MomentEstimator, text, "items", notes)
    return SUOP(_with_doubt_of_levels(problem, options))


def groups_of(problem: Problem, by: PerRow, notes: Notes) -> Groups:
    """Read and check the groups. `by` is a column's name, or a value for each row."""
    reader, data = problem.reader, problem.data
    if reader is None and isinstance(by, str):
        raise SpecificationError(
            f"Saved results do not keep the column '{by}'. Pass its values, or fit again."
        )
    name = by if isinstance(by, str) else str(getattr(by, "name", None) or "by")
    variable = (reader or FrameReader.restore({}, data.index)).per_row(by, "by")
    groups = read_groups(problem, variable, name, notes)
    refuse_large(variables_of(problem, groups).n_statistics * len(groups.labels))
    refuse_lacking_levels(problem, groups)
    return groups


@dataclass(frozen=True)
class Description:
    """The text, its options, and the data as the reduced form holds them."""

    text: str
    std_lv: bool
    reduced: SUOP
    groups: Groups | None

    @property
    def problem(self) -> Problem:
        return self.reduced._problem

    def moments(
        self, information: str, design: VarianceDesign, runner: Runner, notes: Notes
    ) -> Moments:
        """Run the first stage. Its notes follow those of the data, and the given ones."""
        notes = Notes([*self.problem.spec.notes, *notes])
        return first_stage(self.problem, self.groups, information, design, runner, notes)

    def centred(self) -> "Description":
        """Return the description with each covariate less its mean."""
        problem, data = self.problem, self.problem.data
        regressors = list(data.arrays.regressors)
        for place, mean in zip(data.regressors_of[0], covariate_means(problem)):
            regressors[place] = regressors[place] - mean
        data = replace(data, arrays=replace(data.arrays, regressors=tuple(regressors)))
        return replace(self, reduced=SUOP(Problem(problem.spec, data, problem.reader)))

    def without_frame(self) -> "Description":
        """Return the description with only the columns in the model."""
        return replace(self, reduced=self.reduced._without_frame())

    def without_data(self) -> "Description":
        """Return the description with nothing that has a value for each row."""
        spec = self.problem.spec
        groups = self.groups and replace(self.groups, codes=self.groups.codes[:0].copy())
        return replace(self, reduced=SUOP(Problem(spec, None)), groups=groups)
