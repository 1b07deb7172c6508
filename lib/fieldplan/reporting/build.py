"""Making the reports that are out of date, and putting each in its place."""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from fieldplan.errors import InputError
from fieldplan.reporting.cluster import cluster_pool
from fieldplan.reporting.errors import RunError
from fieldplan.reporting.folders import (
    Manifest,
    check_free,
    is_current,
    locked,
    place,
    read_manifest,
)
from fieldplan.reporting.nursery import NURSERY
from fieldplan.reporting.runs import Run, with_distinct_names
from fieldplan.reporting.site import Failure, write_site
from fieldplan.reporting.whereabouts import remember
from fieldplan.reporting.workers import local_pool, side_by_side

RUN_FILES = ("index.html", "report.ipynb", "results.json")


@dataclass(frozen=True)
class Outcome:
    run: Run
    folder: Path
    built: bool = False
    error: Exception | None = None
    kept: Sequence[Path] = ()

    @property
    def answer(self) -> str:
        return read_manifest(self.folder).entry.get("answer", "")

    @property
    def cautions(self) -> list[str]:
        return [f"Check: {words}" for words in read_manifest(self.folder).entry.get("cautions", [])]


@dataclass(frozen=True)
class Options:
    """Without ``in_site`` there is one run, and ``out`` is its own folder."""

    out: Path
    in_site: bool
    jobs: int | None = None
    force: bool = False
    scheduler: str | None = None

    def folder(self, run: Run) -> Path:
        return self.out / run.name if self.in_site else self.out

    def key(self, run: Run) -> str:
        return f"{run.key}{'-site' * self.in_site}"


def build(runs: Sequence[Run], options: Options, tell: Callable[[Outcome], None]) -> list[Outcome]:
    runs = with_distinct_names(runs)
    if options.in_site:
        check_free(options.out, "site", ["index.html"])
    inputs = {
        p.resolve() for run in runs for p in (run.notebook.path, *(i.path for i in run.inputs))
    }
    for run in runs:
        check_free(options.folder(run), "run", RUN_FILES, inputs)
    outcomes: list[Outcome] = []
    try:
        with closing(_outcomes(runs, options)) as finished:
            for outcome in finished:
                for source in outcome.run.inputs:
                    if not source.shipped and outcome.error is None:
                        remember(outcome.folder, source)
                outcomes.append(outcome)
                tell(outcome)
    finally:
        if options.in_site and outcomes:
            write_site(options.out, [_failure(outcome) for outcome in outcomes if outcome.error])
    return outcomes


def _outcomes(runs: Sequence[Run], options: Options) -> Generator[Outcome, None, None]:
    stale = []
    for run in runs:
        if run.fault:
            yield Outcome(run, options.folder(run), error=InputError(run.fault))
        elif options.force or not is_current(options.folder(run), options.key(run)):
            stale.append(run)
        else:
            yield Outcome(run, options.folder(run))
    if stale:
        yield from _made(stale, options)


def _made(runs: Sequence[Run], options: Options) -> Iterator[Outcome]:
    address, jobs = options.scheduler, options.jobs
    with cluster_pool(address, jobs) if address else local_pool(jobs) as pool:
        if not address:
            NURSERY.start()
        from fieldplan.reporting.report import make_report, packed  # loading Jupyter takes a second

        parcels = (packed(run, options.in_site) for run in runs)
        with side_by_side(make_report, parcels, len(runs), pool, "Building") as done:
            for parcel, future in done:
                run, folder = parcel.run, options.folder(parcel.run)
                try:
                    report = future.result()
                    with locked(folder):
                        kept = place(
                            folder,
                            report.files,
                            Manifest("run", {}, options.key(run), report.entry),
                        )
                except CancelledError:
                    raise
                except Exception as error:  # whatever it is, the other runs go on
                    yield Outcome(run, folder, error=_explained(error))
                else:
                    yield Outcome(run, folder, built=True, kept=kept)


def _explained(error: Exception) -> Exception:
    known = isinstance(error, InputError | RunError)
    return error if known else RunError(f"{type(error).__name__}: {error}")


def _failure(outcome: Outcome) -> Failure:
    """Only the messages for bad input are fit to publish: the others may hold paths."""
    run, why = outcome.run, "The run failed. Build it again to see why."
    if isinstance(outcome.error, InputError):
        why = str(outcome.error).replace(str(outcome.folder), run.name)
    return Failure(run.notebook.name, run.name, run.label or run.name, why)
