"""Tables of catheter studies. A slash with spaces around it begins a new line."""

import pytest

import myokit_bocf as mb
from myokit_bocf._cohorts.patients import checked_rows, group_rows


@pytest.fixture
def rows(read):
    def rows(text, default=None, **options):
        table = read(text.replace(" / ", "\n") + "\n", cycle_length=default, **options)
        return checked_rows(table.rows, default, None)

    return rows


def models(rows):
    """Write each model's rows as "S1/S2 values~sigma", with "d" before a diastolic interval."""

    def beat(row):
        pulse = "" if row.interval is None else f"/{'d' if row.diastolic else ''}{row.interval:g}"
        sigmas = {name: f"~{sigma:g}" for name, sigma in row.sigmas.items()}
        values = (f"{x:g}{sigmas.get(name, '')}" for name, x in row.features.items())
        return f"{row.cycle_length:g}{pulse} {' '.join(values)}"

    assert not [row.problem for row in rows if row.problem]
    return [", ".join(map(beat, patient.rows)) for patient in group_rows(rows)]


STUDY = "600 209 0.68 219, 600/400 202 0.66, 600/250 151 0.5"
BODY = " / 600,,209,0.68,219 / 600,400,202,0.66, / 600,250,151,0.5,"


@pytest.mark.parametrize(
    "text",
    [
        "S1,S2,APD90,CV,ERP" + BODY,
        "s1,s2,apd90,cv,erp" + BODY,
        "BCL (ms),Coupling interval (ms),APD90,Conduction velocity (m/s),AERP (ms)" + BODY,
        "S1S1,S1S2,APD90,CV [mm/ms],Effective refractory period" + BODY,
        "S1_ms,S2_ms,APD90_ms,CV_m_s,ERP_ms" + BODY,
        "Drive CL,S1-S2 interval,APD90,CV (m s-1),Atrial ERP" + BODY,
        "S1,CI (ms),APD90,CV (cm/s),ERP / 600,,209,68,219 / 600,400,202,66, / 600,250,151,50,",
        "S1,S2 (s),APD90,CV (cm/ms),ERP / 600,-,209,.068,219 / 600,.4,202,.066, / 600,.25,151,.05,",
        "S1,S2,APD90,CV,ERP / ms,ms,ms,cm/s,ms / 600,,209,68,219 / ,400,202,66, / ,250,151,50,",
        "S1;S2;APD90;CV;ERP / 600;;209;0,68;219 / 600;400;202;66 cm/s;219 / 600;250;151;0,5;219",
        "S1 = 600 ms / S2,APD90,CV,ERP / steady,209,0.68,219 / 400,202,0.66, / 250,151,0.5,",
        "S1,S2,APD90,CV,ERP" + BODY + " / 600,210,,, / 600,200,block,no capture,",
        "S1,S2,DI,APD90,CV,ERP / 600,,391,209,.68,219 / 600,400,191,202,.66, / 600,250,41,151,.5,",
        "Patient,Beat,AT,S1,S2,APD90,CV,ERP / p,S1,29,600,,209,0.68,219 / ,S2,30,600,400,202,0.66,"
        " / ,S2,40,600,250,151,0.5,",
        "S1,600,600,600 / S1-S2 (ms),,400,250 / APD90,209,202,151 / CV,0.68,0.66,0.5 / ERP,219,,",
    ],
)
def test_one_study_however_it_is_written(rows, text):
    assert models(rows(text)) == [STUDY]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("DI,APD90 / -0.5,190 / 100,250 / 340,265", ["600/d-0.5 190, 600/d100 250, 600/d340 265"]),
        ("S2,APD90,SD,CV / 400,202,6, / 250,,,0.5", ["600/400 202~6, 600/250 0.5"]),
        (
            "id,S2,APD90 / a,400,202 / b,400,180 / a,250,151",
            ["600/400 202, 600/250 151", "600/400 180"],
        ),
        (
            "site,S2,CV / LA,400,0.7 / LA,250,0.5 / RA,400,0.8 / RA,250,0.6",
            ["600/400 0.7, 600/250 0.5", "600/400 0.8, 600/250 0.6"],
        ),
        (
            "S2,APD90,APD90 drug / 400,202,230 / 300,180,190",
            ["600/400 202, 600/300 180", "600/400 230, 600/300 190"],
        ),
        ("BCL,DI,APD90 / 1000,784,216 / 500,310,190", ["1000 216, 500 190"]),
        ("S1,CV,ERP / 600,0.68,219 / 450,0.67,216", ["600 0.68 219, 450 0.67 216"]),
        ("CV,ERP / 0.68,219 / 0.5,180", ["600 0.68 219", "600 0.5 180"]),
        ("id,AERP600,AERP 400 / a,219,200", ["600 219, 400 200"]),
        ("id,APD90,SD,CV / a,200,8,4.0 / b,300,6,2.0", ["600 200~8", "600 300~6"]),
    ],
)
def test_what_each_model_is_fitted_to(rows, text, expected):
    assert models(rows(text, 600)) == expected


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        ("a,600,,209,68,219 / a,600,400,202,66,", "looks like cm/s"),
        ("a,600,,209,0.68,219 / a,600,200,120,0.4,", "S2 at 200 ms has a beat"),
        ("a,600,,209,0.68,219 / a,600,700,209,0.68,", "above its S1"),
        ("a,600,,209,0.68,219 / a,600,400,2o2,0.66, / a,600,300,180,,", "Row 3 of this study"),
        ("a,600,,209,0.68,219 / a,600,400,202,0.66,230", "different ERPs"),
        ("a,600,,209,0.68,219 / a,600,0.4,202,0.66,", "seconds"),
    ],
)
def test_a_fault_refuses_its_study_and_no_other(rows, study, cause):
    *refused, other = rows(f"id,S1,S2,APD90,CV,ERP / {study} / b,600,400,202,0.66,")
    assert all(cause in row.problem for row in refused)
    assert not other.problem


def test_an_interval_of_unknown_name_is_not_passed_over(rows):
    text = "S1,S2 delay,APD90 / 600,400,202"
    with pytest.raises(mb.InputError, match="S2 delay=S2"):
        rows(text)
    assert models(rows(text, columns={"S2 delay": "S2"})) == ["600/400 202"]


def test_what_a_premature_beat_cannot_give_is_noted(rows):
    (row,) = rows("S1,S2,APA,APD90 / 600,400,95,202")
    assert row.features == {"APD90": 202}
    assert "APA" in row.notes[0]
