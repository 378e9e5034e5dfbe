"""One study, written in a random mix of layouts, gives its own values and never others."""

import pytest
from random_layouts import Study

import myokit_bocf as mb
from myokit_bocf._cohorts.patients import checked_rows, group_rows
from myokit_bocf._tables.files import is_table
from myokit_bocf._tables.read import read_table


def fitted(path, default):
    """Return the models that a table calls for, and the reasons for what is refused."""
    try:
        rows = checked_rows(read_table(path, cycle_length=default).rows, default, None)
    except mb.InputError as error:
        return [], [str(error)]
    return group_rows(rows), [row.problem for row in rows if row.problem]


def check(seed, folder):
    """Assert that nothing but the study's own values is fitted, and return the refusals."""
    study = Study(seed)
    path = study.write(folder)
    assert is_table(path)
    models, refusals = fitted(path, study.rng.choice([None, 1000]))
    expected = {
        (cell, condition): {
            rate: study.values[cell, condition, rate] for rate in study.levels["rate"]
        }
        for cell, condition, _ in study.values
    }
    sigmas = dict.fromkeys(study.features, 3.5) if study.spread else {}
    for model in models:
        first = model.rows[0]
        condition = next(c for c in study.levels["condition"] if c[:3].lower() in first.id.lower())
        truth = expected.pop((first.subject, condition))
        found = {row.cycle_length: row.features for row in model.rows}
        assert found == (truth if not refusals else {rate: truth[rate] for rate in found})
        assert all(row.sigmas == sigmas for row in model.rows)
    assert refusals or not expected
    return refusals


@pytest.mark.parametrize("first", [0, 100])
def test_any_layout_gives_the_same_models(first, tmp_path):
    refused = {
        seed: found for seed in range(first, first + 100) if (found := check(seed, tmp_path))
    }
    assert refused == {}
