"""How a file was read, in words: the same for a report and for the terminal."""

from fieldplan.fields.field import Field


def describe(field: Field) -> list[tuple[str, str]]:
    """The facts of the reading, each under its name, and then its notes and warnings."""
    reading, observed = field.reading, field.observed
    columns = "; ".join(f"{role}: {name}" for role, name in reading.columns.items())
    facts = {
        "Data": f"{reading.source} ({reading.format})",
        "Source": reading.credit,
        "Sheet": reading.sheet,
        "Field": reading.where,
        "Layout": reading.layout,
        "Columns used": columns,
    }
    if field.points is not None:
        x, y = field.points.x, field.points.y
        facts["Points"] = f"{len(x):,} over {x.max() - x.min():,.0f} × {y.max() - y.min():,.0f} m"
    if field.grid is not None:
        rows, cols = field.grid.shape
        facts["Grid"] = f"{rows:,} row{'s' * (rows > 1)} × {cols:,} column{'s' * (cols > 1)}"
        facts["Gaps"] = f"{field.grid.size - observed.size:,}"
        facts["One unit"] = (
            f"{field.unit} (between columns × between rows)"
            if field.unit
            else "size not given; set unit, such as 2.51x3.30m, for results in metres"
        )
    if trial := field.trial:
        blocks = "" if trial.block is None else f", {trial.block.max() + 1} incomplete blocks"
        facts["Design"] = f"{trial.treatments} treatments, {trial.replicates} replicates{blocks}"
    facts["Trait"] = None if field.trait == "value" else field.trait
    facts["Values"] = (
        f"{observed.size:,}, from {observed.min():.6g} to {observed.max():.6g}; "
        f"mean {observed.mean():.6g}"
    )
    if observed.min() >= 0:
        facts["Values"] = f"{facts['Values']}, CV {observed.std(ddof=1) / observed.mean():.1%}"
    return [
        *((name, fact) for name, fact in facts.items() if fact),
        *(("Note", note) for note in reading.notes),
        *(("Check", warning) for warning in reading.warnings),
    ]
