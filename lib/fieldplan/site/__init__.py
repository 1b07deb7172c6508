"""Parameters, papermill, HTML, the index and checking. No agronomy lives here."""

import sys

# nbformat loads jsonschema, which takes over a second to load this optional checker of IRIs. No
# notebook has any, and jsonschema does without it if its import fails.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
