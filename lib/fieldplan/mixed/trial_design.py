"""The design of a harvested trial, taken from its columns and from where its plots lay."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError, listing
from fieldplan.fields.field import Field, Trial
from fieldplan.mixed.anova import indicators
from fieldplan.mixed.likelihood import RESIDUAL, TREATMENT, centred_indicators
from fieldplan.reading.columns import find_column, is_name_for, name_words
from fieldplan.reading.trials import combine

Names = str | Sequence[str] | None
# Rows and columns count as blocks if their balance is so many standard deviations beyond that of
# random layouts. Most trials are cleared by the first few of those.
BALANCED, RANDOM_LAYOUTS, FIRST_LAYOUTS = 2.8, 100, 8
MOST_LEVELS, MOST_FACTORS = 12, 8
# A factorial may have lost some of its combinations.
LEAST_CROSSED = 0.7
SPARSE_KINDS = {"partial": "a partially replicated design", "augmented": "an augmented design"}
_WHOLE_PLOT = re.compile(r"(whole|main)(plot|unit)(no|nr|num|number|id)?")


@dataclass(frozen=True, eq=False)
class Term:
    """A grouping of the plots by some ``columns`` or, if it has ``numbers``, a covariate.

    Whole plots are those that share the levels of a treatment factor.
    """

    name: str
    columns: tuple[str, ...]
    codes: Ints
    numbers: Floats | None = None
    is_whole_plot: bool = False

    @property
    def matrix(self) -> Floats:
        """Its centred columns, as a fixed effect."""
        if self.numbers is None:
            return centred_indicators(self.codes)
        return ((self.numbers - self.numbers.mean()) / self.numbers.std())[:, None]


@dataclass(frozen=True, eq=False)
class TrialDesign:
    """What a trial's plots have in common. ``levels`` has a line for each treatment, by its name.

    The columns of ``levels`` are the factors of a factorial, and otherwise there are none.
    """

    kind: str
    levels: pd.DataFrame
    fixed: tuple[Term, ...]
    random: tuple[Term, ...]

    @property
    def has_whole_plots(self) -> bool:
        """Whether some differences between treatments have a larger error than others."""
        return any(term.is_whole_plot for term in self.random)

    def effect_columns(self, factors: Sequence[str]) -> Floats:
        """A column for each combination of some factors' levels, with a line for each treatment."""
        if not factors:
            return np.ones((len(self.levels), 1))
        return indicators(combine(*(self.levels[name].to_numpy() for name in factors))).toarray()


def trial_design(field: Field, fixed: Names = None, random: Names = None) -> TrialDesign:
    """The design that the columns show, unless ``fixed`` or ``random`` terms overrule it."""
    trial, roles = field.trial, field.reading.columns
    assert trial is not None
    levels = _factor_levels(trial)
    within = (roles["replicate"],) if trial.replicate_codes.any() else ()
    replicates = [Term(name, within, trial.replicate_codes) for name in within]
    kind, groups = _groups(field, within, list(levels.columns) or list(trial.factors))
    own_fixed = replicates if fixed is None else _named_terms(field, levels, fixed, "fixed")
    own_random = groups if random is None else _named_terms(field, levels, random, "random")
    if fixed is None:
        own_fixed = [term for term in own_fixed if not _is_among(term, own_random)]
    elif random is None:
        own_random = [term for term in own_random if not _is_among(term, own_fixed)]
    elif both := [term.name for term in own_random if _is_among(term, own_fixed)]:
        raise InputError(f"{both[0]!r} is both fixed and random. Name it in one of them.")
    if random is None and len(trial.factors) == 1 and not len(levels.columns):
        for term in (term for term in own_random if term.name == roles.get("block")):
            _require_connected(trial, term, levels.index)
    for term in (term for term in own_fixed if term.numbers is None):
        _require_connected(trial, term, levels.index)
    design = TrialDesign(kind, levels, tuple(own_fixed), tuple(own_random))
    return design if fixed is None and random is None else replace(design, kind="the stated model")


def _is_among(term: Term, others: list[Term]) -> bool:
    return any(
        other.numbers is None
        and combine(term.codes, other.codes).max() == term.codes.max() == other.codes.max()
        for other in others
    )


def _factor_levels(trial: Trial) -> pd.DataFrame:
    """Each treatment's name, and its levels if some columns cross to give all the treatments."""
    table = pd.DataFrame(dict(trial.labels)).groupby(trial.treatment)
    first = table.first()
    names = pd.Index(map(" × ".join, first[list(trial.factors)].to_numpy()), name="treatment")
    counts, named = first.nunique(), list(trial.factors)
    if len(named) > 1:
        main_effects = np.linalg.matrix_rank(pd.get_dummies(first[named]).to_numpy(float))
        separable = main_effects == (counts[named] - 1).sum() + 1
        is_factorial = separable and len(names) >= LEAST_CROSSED * counts[named].prod()
        return first[named * bool(is_factorial)].set_axis(names)
    if is_name_for(named[0], "variety", "name"):  # what describes varieties may cross by chance
        return pd.DataFrame(index=names)
    varied = (counts > 1) & (counts < len(names))
    candidates = [name for name in first.columns[varied] if table[name].nunique().max() == 1]
    for size in range(2, min(len(candidates), MOST_FACTORS) + 1):
        for some in map(list, combinations(candidates[:MOST_FACTORS], size)):
            if _stated_kind(trial):  # a field book names a treatment by its levels
                crossed = list(map(" × ".join, first[some].to_numpy())) == list(names)
            else:
                crossed = counts[some].prod() == len(names) and not first.duplicated(some).any()
            if crossed:
                return first[some].set_axis(names)
    return pd.DataFrame(index=names)


def _groups(field: Field, within: tuple[str, ...], factors: list[str]) -> tuple[str, list[Term]]:
    """The kind of design in words, and its random terms."""
    trial, roles = field.trial, field.reading.columns
    assert trial is not None
    blocks = []
    if trial.block is not None and 0 < trial.block.max() < len(trial.value) - 1:
        blocks = [Term(roles["block"], (*within, roles["block"]), trial.block)]
    if whole_plots := _whole_plots(trial, within, factors):
        crossed = any(not _lies_in(b, a) for a, b in combinations(whole_plots, 2))
        kind = "strip plots" if crossed else "split-" * (len(whole_plots) - 1) + "split plots"
        return kind, [*(b for b in blocks if not _is_among(b, whole_plots)), *whole_plots]
    repeats = np.bincount(trial.treatment)
    sparse_kind = ""
    if stated := _stated_kind(trial):
        sparse_kind = SPARSE_KINDS.get(stated, "")
    elif np.mean(repeats == 1) > 0.2:
        sparse_kind = SPARSE_KINDS["partial" if np.mean(repeats == 2) > 0.1 else "augmented"]
    if lines := _rows_and_columns(field, within, has_blocks=bool(blocks)):
        return sparse_kind or "rows and columns", lines
    if blocks:
        return sparse_kind or "incomplete blocks", blocks
    cell = combine(trial.replicate_codes, trial.treatment)
    if within and np.median(np.bincount(cell)) >= 2:
        columns = (*within, *trial.factors)
        term = Term(":".join(columns), columns, cell, is_whole_plot=True)
        return "complete blocks, with several values for a treatment in each", [term]
    return sparse_kind or ("complete blocks" if within else "a completely randomised design"), []


def _lies_in(small: Term, large: Term) -> bool:
    return bool(combine(small.codes, large.codes).max() == small.codes.max())


def _term(trial: Trial, columns: Sequence[str], is_whole_plot: bool = False) -> Term:
    codes = combine(*(trial.labels[name] for name in columns))
    return Term(":".join(columns), tuple(columns), codes, is_whole_plot=is_whole_plot)


def _stated_kind(trial: Trial) -> str:
    """The kind of design, if this is a field book that names it."""
    is_book = {"design", "plot_id"} <= trial.labels.keys()
    return str(trial.labels["design"][0]) if is_book else ""


def _whole_plots(trial: Trial, within: tuple[str, ...], factors: list[str]) -> list[Term]:
    """Whole plots as a column or the source states them, or else as the layout shows them."""
    for name in trial.labels:
        if _WHOLE_PLOT.fullmatch("".join(name_words(name))) and name not in factors:
            term = replace(_term(trial, (*within, name), True), name=name)
            if term.codes.max() + 1 < len(trial.value):
                return [term]
    if trial.strata and set(strata := trial.strata.split(",")) <= {*within, *factors}:
        return [_term(trial, strata[:depth], True) for depth in range(2, len(strata) + 1)]
    place = _places(trial)
    if (
        place is None
        or not within
        or _stated_kind(trial) in ("complete", "incomplete", "row-column")
    ):
        return []
    found: list[Term] = []
    for size in range(1, len(factors)):
        for some in combinations(factors, size):
            term = _term(trial, (*within, *some), True)
            if term.codes.max() + 1 < len(trial.value) and _are_rectangles(term.codes, *place):
                found.append(term)
    return found


def _places(trial: Trial) -> tuple[Ints, Ints] | None:
    """Rows and columns or, failing those, the plots' numbers as places along a line."""
    if trial.row is not None:
        return trial.positions
    for name in (name for name in trial.labels if is_name_for(name, "plot")):
        numbers = pd.to_numeric(pd.Series(trial.labels[name]), errors="coerce")
        if numbers.notna().all():
            return trial.replicate_codes, numbers.rank(method="dense").to_numpy(int)
    return None


def _are_rectangles(codes: Ints, row: Ints, col: Ints) -> bool:
    """Whether the box round each group holds no plot of another."""
    for code in range(codes.max() + 1):
        own = codes == code
        rows, cols = row[own], col[own]
        boxed = (
            (rows.min() <= row) & (row <= rows.max()) & (cols.min() <= col) & (col <= cols.max())
        )
        if (boxed & ~own).any():
            return False
    return True


def _rows_and_columns(field: Field, within: tuple[str, ...], has_blocks: bool) -> list[Term]:
    """Rows and columns, within replicates or through the trial, if they served as blocks."""
    trial, roles = field.trial, field.reading.columns
    assert trial is not None
    stated = _stated_kind(trial)
    is_stated = stated in ("row-column", "partial")
    if trial.row is None or (not is_stated and (has_blocks or stated)):
        return []
    names = [roles.get("row") or roles.get("y") or roles["latitude"]]
    names.append(roles.get("col") or roles.get("x") or roles["longitude"])
    for outer in dict.fromkeys([within, ()]):
        terms = [replace(_term(trial, (*outer, name)), name=name) for name in names]
        terms = [term for term in terms if _parts_replicates(term.codes, trial)]
        if terms and (is_stated or _is_balanced(trial, terms)):
            return terms
    return []


def _parts_replicates(codes: Ints, trial: Trial) -> bool:
    """Whether a grouping is more than the replicates, and less than the plots."""
    finer = combine(codes, trial.replicate_codes).max() > trial.replicate_codes.max()
    return bool(finer and codes.max() + 1 <= 0.6 * len(codes))


def _is_balanced(trial: Trial, terms: list[Term]) -> bool:
    """Whether pairs of treatments meet in these groups more evenly than chance would have it.

    The sum of their squared concurrences is compared with that of random layouts.
    """
    once_each = all(combine(t.codes, trial.treatment).max() + 1 == len(t.codes) for t in terms)
    if once_each and [term.codes.max() + 1 for term in terms] == [trial.treatments] * 2:
        return True  # a Latin square, which may be too small for chance to be ruled out
    rng = np.random.default_rng(0)
    by_treatment = np.argsort(trial.treatment, kind="stable")
    by_replicate = np.argsort(trial.replicate_codes, kind="stable")
    starts = np.flatnonzero(np.diff(trial.treatment[by_treatment], prepend=-1))

    def concurrence(order: Ints, term: Term) -> float:
        groups = term.codes[order][by_treatment]
        incidence = sparse.csr_array((np.ones(len(order)), groups, np.append(starts, len(order))))
        shared = (incidence.T @ incidence).data
        return float(shared @ shared)

    own = np.array([concurrence(np.arange(len(trial.value)), term) for term in terms])
    found = []
    for count in range(1, RANDOM_LAYOUTS + 1):
        order = np.empty_like(by_replicate)
        order[by_replicate] = np.lexsort([rng.random(len(order)), trial.replicate_codes])
        found.append([concurrence(order, term) for term in terms])
        if count == FIRST_LAYOUTS and (np.min(found, axis=0) <= own).all():
            return False
    beyond = (np.mean(found, axis=0) - own) / np.maximum(np.std(found, axis=0), 1e-9)
    return bool(max(beyond.max(), beyond.sum() / np.sqrt(len(terms))) > BALANCED)


def _named_terms(field: Field, levels: pd.DataFrame, given: Names, role: str) -> list[Term]:
    """The terms that a user names, such as "rep,rep:block". A block is nested in its replicate."""
    trial, roles = field.trial, field.reading.columns
    assert trial is not None and given is not None
    header = list(trial.labels)
    terms: list[Term] = []
    factors = {*trial.factors, *levels.columns}
    for text in given.split(",") if isinstance(given, str) else given:
        if text.strip().casefold() in ("", "none"):
            continue
        parts = [text] if text in header else text.split(":")
        columns = [header[find_column(header, part, role, field.reading.source)] for part in parts]
        if set(columns) <= factors:
            raise InputError(
                f"{role} names {text!r}, but the treatments are in the model already. Name a "
                "grouping of the plots, or whole plots as REPLICATE:FACTOR."
            )
        for name in (name for name in columns if (trial.labels[name] == "").any()):
            raise InputError(
                f"{role} names {name!r}, but some harvested plots have nothing there. Fill it in."
            )
        term = _term(trial, columns, not factors.isdisjoint(columns))
        if columns == [roles.get("block")] and "replicate" in roles:
            term = replace(_term(trial, (roles["replicate"], *columns)), name=columns[0])
        elif role == "fixed" and len(columns) == 1 and columns[0] not in roles.values():
            term = _as_covariate(term, pd.Series(trial.labels[columns[0]]))
        if term.numbers is None and not 0 < term.codes.max() < len(trial.value) - 1:
            raise InputError(
                f"{role} names {text!r}, which has {term.codes.max() + 1} levels in "
                f"{len(trial.value)} plots, but it must put them in groups. Leave it out."
            )
        if term.name in (RESIDUAL, TREATMENT):
            term = replace(term, name=f"column {term.name}")
        terms += [] if term.numbers is None and _is_among(term, terms) else [term]
    return terms


def _as_covariate(term: Term, labels: pd.Series) -> Term:
    """Numbers are a covariate, unless they are a few whole ones or are named as a grouping."""
    numbers = pd.to_numeric(labels, errors="coerce").to_numpy(float)
    grouping = any(
        is_name_for(word, "row", "col", "block", "replicate") for word in name_words(term.name)
    )
    if grouping or np.isnan(numbers).any() or np.ptp(numbers) == 0:
        return term
    counted = np.array_equal(np.unique(numbers), np.arange(1, term.codes.max() + 2))
    return term if counted and term.codes.max() < MOST_LEVELS else replace(term, numbers=numbers)


def _require_connected(trial: Trial, term: Term, names: pd.Index) -> None:
    """Refuse groups that part the treatments into sets which never meet."""
    size = len(names) + term.codes.max() + 1
    links = np.ones(len(trial.value)), (trial.treatment, len(names) + term.codes)
    count, sets = connected_components(sparse.coo_array(links, (size, size)), directed=False)
    sets = sets[: len(names)]
    # Plots that were lost may strand an entry or two, which their blocks' variance allows for.
    if count > 1 and np.bincount(sets).max() < 0.8 * len(names):
        first, second = (listing(names[sets == code], most=4) for code in np.unique(sets)[:2])
        raise InputError(
            f"The design cannot separate its treatments from {term.name!r}: they fall into {count} "
            f"sets that never share one, such as {first} and {second}. Analyse each set alone or, "
            f"to compare them through the totals of those groups, give random {term.name!r}."
        )
