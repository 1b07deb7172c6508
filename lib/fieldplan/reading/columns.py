"""Finding a table's columns by their usual names, and one field's lines by their labels.

The names are in the languages that trials are often typed in.
"""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fieldplan.arrays import Labels, Mask
from fieldplan.errors import InputError, listing, suggestion
from fieldplan.reading.cells import to_number
from fieldplan.reading.options import EACH, AmbiguousFieldError

_WORDS = {
    "row": (
        "row rows r linha linhas lin fila filas hilera ligne linea rangee rang reihe zeile riga rij"
    ),
    "col": "col cols column columns c coluna colunas columna colonne spalte colonna kolom",
    "range": "range ranges tier",
    "pass": "pass bed run",
    "x": "x easting east xcoord coordx utmx pointx",
    "y": "y northing north ycoord coordy utmy pointy",
    "longitude": "longitude long lon lng longitud",
    "latitude": "latitude lat latitud",
    "replicate": "rep reps repl replicate replication repeticao repeticion repetition wiederholung",
    "block": "block blocks blk iblock subblock bloco bloque bloc blok",
    "variety": (
        "gen geno genotype genotipo variety varieties var variedade variedad variete sorte "
        "cultivar entry hybrid hibrido line linhagem clone accession germplasm designation "
        "genotypes cultivars entries hybrids clones accessions variedades genotipos varietes "
        "sorten сорт 品种 品種"
    ),
    "treatment": "treatment treatments trt treat tratamento tratamiento trat traitement behandlung",
    "name": "name names nome nombre nom naam",
    "factor": "nitro nitrogen fertiliser fertilizer irrigation tillage dose",
    "field": (
        "trait field year yr season site loc location env environment county trial experiment exp "
        "ano safra local localidade localidad campo ensaio ensayo annee lieu jahr ort study "
        "observationlevel observationvariable"
    ),
    "plot": "plot plots unit sample parcela parcelle parzelle observationunit point",
    "identifier": "plot plots id index obs no unit sample parcela parcelle parzelle date time",
    "length": "length long comprimento largo longueur lange",
    "breadth": "breadth width largura ancho largeur breite",
    "subsample": "subsample subplot plant tree quadrat core planta reading measurement",
    "occasion": "cut harvest picking corte colheita",
    "yield": "yield yld grain weight producao produccion rendimento rendimiento rendement ertrag",
    "total": (
        "total totals totais totales totaux sum soma suma somme summe gesamt subtotal mean means "
        "average avg media medias promedio moyenne mittel mittelwert"
    ),
    "statistic": "median sd stdev cv variance min max count",
    "remark": (
        "note notes comment comments remark remarks obs observacao observacoes observaciones nota "
        "notas bemerkung"
    ),
}
NAMES = {role: set(words.split()) for role, words in _WORDS.items()}
_PREFIX = re.compile(r"^(fieldmap|field|plot)(?=.)")
_SUFFIX = re.compile(r"(?<=.)(no|nr|num|number|id|index|name)$")
_OF_A_FIELD = (
    re.compile(r"^(harvest|crop|growing|sampling|sample|planting|sowing|study|trial|test)(?=.)"),
    re.compile(r"(?<=.)(instance|code|abbr|dbid)$"),
)
_UNIT_WORDS = {
    "m": "m metre metres meter meters metro metros mtr mtrs",
    "cm": "cm centimetres centimeters",
    "mm": "mm",
    "km": "km",
    "ft": "ft feet foot",
    "in": "in inch inches",
    "yd": "yd yds yard yards",
}
LENGTHS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
# These name a map's projection, which is in metres.
_PROJECTION = re.compile(r"utm|epsg|wgs|nad|etrs|mga|osgb|sirgas|lambert")


def _words(name: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", re.sub(r"[(\[].*?[)\]]", "", name)).casefold()
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


def is_name_for(name: str, *roles: str) -> bool:
    """Whether a header is a usual name for one of the roles.

    >>> is_name_for("Row No.", "row"), is_name_for("Média geral", "summary")
    (True, True)
    """
    return any(_names_role(name, role) for role in roles)


def _names_role(name: str, role: str) -> bool:
    words = name_words(name) if role == "yield" else _words(name)
    if role == "yield" and re.search("(?i)yield|yld", name):  # as in VRYIELDVOL
        return True
    if role == "summary":
        return is_name_for(name, "total", "statistic")
    if role in ("total", "yield"):
        return any(word in NAMES[role] for word in words[:1] + words[-1:])
    if role in ("x", "y", "length", "breadth"):
        while words and words[-1] in LENGTHS:
            words.pop()
    joined = "".join(words)
    forms = {joined, _SUFFIX.sub("", joined)}
    for qualifier in (_PREFIX, *_OF_A_FIELD) if role == "field" else (_PREFIX,):
        forms |= {qualifier.sub("", form) for form in forms}
    return not NAMES[role].isdisjoint(forms)


def length_unit(name: str, source: str) -> str | None:
    """The unit of length in a header. Anything else in its brackets is an error, never metres.

    >>> length_unit("x (feet)", ""), length_unit("y_cm", ""), length_unit("x", "")
    ('ft', 'cm', None)
    """
    bracketed = re.search(r"[(\[](.+?)[)\]]", name)
    if not bracketed:
        return LENGTHS.get("".join(name_words(name)[-1:]))
    stated = bracketed[1].strip().casefold().removeprefix("in ")
    units = [LENGTHS[word] for word in re.findall(r"[^\W_]+", stated) if word in LENGTHS]
    if units or _PROJECTION.search(stated):
        return units[-1] if units else "m"
    raise InputError(
        f"{source} has the column {name!r}, but {bracketed[1]!r} is no unit of length that is "
        f"known. Convert it to one of {listing(_UNIT_WORDS)}, and put that in the header."
    )


def match_column(header: Sequence[str], name: str) -> list[int]:
    """The columns that a user's name can mean: exactly, or but for case, accents and units."""
    for same in (str, str.casefold, _words):
        if found := [j for j, text in enumerate(header) if text and same(text) == same(name)]:
            return found
    return []


def find_column(header: Sequence[str], name: str, option: str, source: str) -> int:
    """The one column that an option names. None, or several, is an error."""
    found = match_column(header, name.strip())
    if len(found) > 1:
        raise InputError(
            f"{option} names {name!r}, but {source} has {len(found)} such columns. "
            "Give each column its own name."
        )
    if not found:
        raise InputError(
            f"{option} names {name!r}, but {source} has no such column. "
            f"{suggestion(name, filter(None, header))}"
        )
    return found[0]


def find_roles(header: Sequence[str], named: Mapping[str, int], taken: set[int]) -> dict[str, int]:
    """Which column gives each part of a position, the replicate and the block.

    ``named`` holds the user's own choices, and no role is looked for in the ``taken`` columns.
    """
    roles = dict(named)

    def claim(role: str, *names: str) -> None:
        for name in names:
            free = (j for j in range(len(header)) if j not in taken and j not in roles.values())
            # Of "r" and "row", the fuller name is the surer.
            found = sorted(
                (j for j in free if is_name_for(header[j], name)), key=lambda j: -len(header[j])
            )
            if found:
                roles.setdefault(role, found[0])

    pairs = [("row", "col"), ("x", "y"), ("longitude", "latitude")]
    for first, second in sorted(pairs, key=lambda pair: not set(pair) & set(named)):
        claim(first, first)
        claim(second, second)
        if first == "row":
            # A range runs across whichever of the two the file also has.
            claim("row", "range")
            claim("col", "range", "pass")
        if first in roles and second in roles:
            break
        for role in {first, second} - set(named):
            roles.pop(role, None)
    claim("replicate", "replicate")
    claim("block", "block")
    return roles


def levels(labels: Labels) -> list[str]:
    """The distinct labels, in the order of the file, without the empty one."""
    return [label for label in pd.unique(labels) if label]


def several_fields(labels: Labels, column: str, source: str) -> AmbiguousFieldError:
    """The error for a column that tells several fields apart."""
    names = levels(labels)
    return AmbiguousFieldError(
        f"{source} holds {len(names)} fields, told apart by {column!r} ({listing(names)}), but a "
        f"report is of one field. Pick one with where {column}={names[0]}, or give where "
        f"'{column}=*' to get a report for each.",
        "where",
        names,
        column,
    )


def select(labels: Labels, column: str, wanted: str, source: str) -> Mask:
    """The lines whose label is ``wanted``: as typed, else in any case, else as a number."""
    names = levels(labels)
    if wanted == EACH and names:
        raise several_fields(labels, column, source)
    number = to_number(wanted)
    found = (
        [name for name in names if name == wanted]
        or [name for name in names if name.casefold() == wanted.casefold()]
        or [name for name in names if not math.isnan(number) and to_number(name) == number]
    )
    if not found:
        raise InputError(
            f"where asks for {column}={wanted}, but {source} has no such line. "
            f"{suggestion(wanted, names)}"
        )
    return np.isin(labels, found)


def name_words(name: str) -> list[str]:
    """A header's words, without its accents, its unit in brackets or an ontology's code.

    >>> name_words("studyDbId"), name_words("Altura média (cm)"), name_words("root yield|CO:13")
    (['study', 'db', 'id'], ['altura', 'media'], ['root', 'yield'])
    """
    return _words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.partition("|")[0]))


def marks_checks(name: str, labels: Labels) -> Mask:
    """The lines that a column marks as checks; none, unless it is headed like "role" or "check"."""
    headings = ("role", "check", "checks", "ischeck", "isacontrol", "entrytype", "type")
    marks = ("check", "control", "true", "yes", "y", "x", "c", "1", "1.0")
    if "".join(name_words(name)) not in headings:
        return np.zeros(len(labels), bool)
    return np.array([str(label).casefold() in marks for label in labels])
