"""Making the reports that are out of date, and putting each in its place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from fieldplan.errors import InputError
from fieldplan.reporting.errors import RunError
from fieldplan.reporting.folders import Manifest, check_free, is_current, place, read_manifest
from fieldplan.reporting.runs import Run, with_distinct_names
from fieldplan.reporting.site import write_index
from fieldplan.reporting.whereabouts import remember
from fieldplan.reporting.workers import side_by_side

RUN_FILES = ("index.html", "report.ipynb", "results.json")


@dataclass(frozen=True)
class Outcome:
    run: Run
    folder: Path
    built: bool = False
    error: Exception | None = None

    @property
    def answer(self) -> str:
        return read_manifest(self.folder).entry.get("answer", "")

    @property
    def cautions(self) -> list[str]:
        return [f"Check: {words}" for words in read_manifest(self.folder).entry.get("cautions", [])]


def build(
    runs: Sequence[Run],
    out: Path,
    in_site: bool,
    jobs: int | None = None,
    force: bool = False,
    tell: Callable[[Outcome], None] = lambda outcome: None,
) -> list[Outcome]:
    """Build a site with a folder for each run or, without ``in_site``, one run in ``out``."""
    folders = {run: out / run.name if in_site else out for run in with_distinct_names(runs)}
    if in_site:
        check_free(out, "site", ["index.html"])
    inputs = {path for run in runs for path in (run.notebook.path, *(i.path for i in run.inputs))}
    for folder in folders.values():
        check_free(folder, "run", RUN_FILES, inputs)
    outcomes: list[Outcome] = []

    def finish(outcome: Outcome) -> None:
        for source in outcome.run.inputs:
            if not source.shipped and outcome.error is None:
                remember(outcome.folder, source)
        outcomes.append(outcome)
        tell(outcome)

    keys = {run: f"{run.key}{'-site' * in_site}" for run in folders}
    stale = [run for run, folder in folders.items() if force or not is_current(folder, keys[run])]
    for run in [run for run in folders if run not in stale]:
        finish(Outcome(run, folders[run]))
    try:
        if stale:
            from fieldplan.reporting.report import make_report  # loading Jupyter takes a second

            with side_by_side(
                partial(make_report, in_site=in_site), stale, jobs, "Building"
            ) as done:
                for run, future in done:
                    try:
                        report = future.result()
                        place(
                            folders[run], report.files, Manifest("run", {}, keys[run], report.entry)
                        )
                        finish(Outcome(run, folders[run], built=True))
                    except Exception as error:  # whatever it is, the other runs go on
                        finish(Outcome(run, folders[run], error=_explained(error)))
    finally:
        if in_site and (outcomes or out.exists()):
            write_index(out, [_failure(outcome) for outcome in outcomes if outcome.error])
    return outcomes


def _explained(error: Exception) -> Exception:
    known = isinstance(error, InputError | RunError)
    return error if known else RunError(f"{type(error).__name__}: {error}")


def _failure(outcome: Outcome) -> str:
    """Only the messages for bad input are fit to publish: the others may hold paths."""
    why = f": {outcome.error}" if isinstance(outcome.error, InputError) else "."
    kept = " The report below is an earlier one." if outcome.answer else ""
    name = outcome.run.name
    return f"{name} could not be built{why.replace(str(outcome.folder), name)}{kept}"
