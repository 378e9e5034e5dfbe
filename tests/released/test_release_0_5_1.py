"""What release 0.5.1 saved opens whole: a fit in tissue, which has no standard errors."""

import gzip
from pathlib import Path

import lmfit

import myokit_bocf as mb

STORED = Path(__file__).with_name("0.5.1") / "tissue.json.gz"


def test_a_fit_in_tissue_opens_without_standard_errors(tmp_path):
    path = tmp_path / "tissue.json"
    path.write_bytes(gzip.decompress(STORED.read_bytes()))
    result = mb.load_result(path)
    for opened in (result, mb.load_result(result.save(tmp_path / "again.json"))):
        assert opened.success
        assert opened.params["tau_si"].value == 7.50577
        assert [parameter.stderr for parameter in opened.params.values()] == [None] * 3
        assert "too rough for standard errors" in lmfit.fit_report(opened.minimizer_result)
