"""Each status follows from a comparison, so a wrong number changes it."""

from fieldplan.notebook import Ledger
from fieldplan.site.references import bibliography, cited


def test_a_verdict_has_three_sentences_that_follow_the_statuses():
    ledger = Ledger("Paper")
    ledger.claim("", "", True, "", gist="A")
    assert ledger.verdict("Use it.") == "We confirm A. No main claim fails. Use it."
    ledger.claim("", "", False, "", gist="B")
    ledger.claim("", "", "untested", "", gist="C")
    assert ledger.verdict("Use it.") == "We confirm A. We do not confirm B. Use it."


def test_each_reference_is_found_by_its_key():
    for key, entry in bibliography().items():
        first_author = entry.partition(",")[0].split()[0]
        assert entry in cited(f"As in {key}.") and first_author in key
