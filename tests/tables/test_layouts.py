"""Tables as laboratories keep them. A slash with spaces around it begins a new line."""

import pytest

import myokit_bocf as mb
from myokit_bocf._cohorts.patients import checked_rows, group_rows


@pytest.fixture
def rows(read):
    def rows(text, default=1000, **options):
        table = read(text.replace(" / ", "\n") + "\n", cycle_length=default, **options)
        return checked_rows(table.rows, default, None)

    return rows


def models(rows):
    """Write each model as "name@cycle length values~sigma @cycle length values"."""

    def rate(row):
        sigmas = {name: f"~{sigma:.3g}" for name, sigma in row.sigmas.items()}
        values = (f"{name}={x:.4g}{sigmas.get(name, '')}" for name, x in row.features.items())
        return f"@{row.cycle_length:.4g} {' '.join(values)}".replace("APD90=", "")

    return "; ".join(p.rows[0].id + " ".join(map(rate, p.rows)) for p in group_rows(rows))


TWO_RATES = "a@1000 216 @500 190"


@pytest.mark.parametrize(
    "text",
    [
        "id,APD90 1 Hz,APD90 2 Hz / a,216,190",
        "id,APD90_1Hz,2Hz_APD90 / a,216,190",
        "id,APD90.1.Hz,APD90.2.0Hz / a,216,190",
        "id,APD90 (BCL 1000),APD90 @ 500 ms / a,216,190",
        "id,APD90 60 bpm,APD90 (s) at CL 0.5 s / a,216,0.19",
        "id,APD90,APD90 2 Hz / a,216,190",
        "id,APD90, / ,1 Hz,2 Hz / a,216,190",
        "id,APD90,APD90.1 / ,1 Hz,2 Hz / a,216,190",
        "id,APD90,Unnamed: 2 / ,1000 ms,500 ms / a,216,190",
        ",1 Hz,2 Hz / id,APD90,APD90 / a,216,190",
        ",APD90, / BCL (ms),1000,500 / a,216,190",
        "BCL,1000,500 / id,APD90,APD90 / a,216,190",
        "id,APD90,APD90 / Frequency,1 Hz,2 Hz / a,216,190",
        "APD90 (ms) / ,Pacing frequency (Hz), / id,1,2 / a,216,190",
        ",APD90,APD90 / ,1 Hz,2 Hz / id,, / a,216,190",
        "1 Hz / id,APD90 / a,216 /  / 2 Hz / id,APD90 / a,190",
        "id,APD90 / BCL,1000 / a,216 / BCL,500 / a,190",
        "id,APD90 / ,1 Hz / a,216 / ,2 Hz / a,190",
        "id,Protocol,APD90 / a,1 Hz,216 / a,2 Hz,190",
        "id,CL,Rate (Hz),APD90 / a,1000,,216 / a,,2,190",
        "id,file,n,Force (mN),CL,APD90 / a,x1.abf,9,1.2,1000,216 / a,x2.abf,8,0.8,500,190",
        "id,rhythm,CL,APD90 / a,AF,1000,216 / a,,500,190",
        "id,BCL,DI,APD90 / a,1000,784,216 / a,500,310,190",
        '"","id","CL","APD90" / "1","a",1000,216 / "2","a",500,190',
        "id,X1Hz.APD90,X2Hz.APD90 / a,216,190",
        "Zelle;Frequenz [Hz];APD90 / a;1;216 / a;2;190",
        "Cellule;Fr\u00e9quence (Hz);APD90 / a;1;216 / a;2;190",
        "Cell,a,a / BCL (ms),1000,500 / APD90,216,190",
        "Parameter,Frequency (Hz),a / APD90,1,216 / APD90,2,190",
        "Parameter,a / 1 Hz, / APD90,216 / 2 Hz, / APD90,190",
        "id,Rate (Hz),feature,value,unit / a,1,APD90,216,ms / a,2,APD90,0.19,s",
    ],
)
def test_rates_become_one_model(rows, text):
    assert models(rows(text)) == TWO_RATES


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        ("id,APD90 ctrl,APD90 drug,\u2206APD90 / a,216,262,46", "ctrl", "drug"),
        ("id,APD90_pre,APD90_post,APD90 post-pre / a,216,262,46", "pre", "post"),
        ("id,APD90Control,APD90Sotalol / a,216,262", "Control", "Sotalol"),
        ("id,APD90, / Sotalol (uM),0,10 / a,216,262", "Sotalol 0 uM", "Sotalol 10 uM"),
        ("APD90 (ms) / id,Control,E-4031,% change / a,216,262,21", "Control", "E-4031"),
        ("id,state,APD90 / a,ctrl,216 / a,drug,262 / a,\u0394,46", "ctrl", "drug"),
        ("id,dose,APD90 / a,0,216 / a,10,262", "dose 0", "dose 10"),
        ("Ennen / id,APD90 / a,216 / Jalkeen / id,APD90 / a,262", "Ennen", "Jalkeen"),
        ("id,APD90 / Ennen, / a,216 / Jalkeen, / a,262", "Ennen", "Jalkeen"),
        ("Zelle;APD90 vorher;APD90 danach / a;216;262", "vorher", "danach"),
        (",a, / ,Control,Drug / APD90,216,262", "Control", "Drug"),
    ],
)
def test_conditions_become_two_models(rows, text, first, second):
    found = rows(text)
    assert models(found) == f"a-{first}@1000 216; a-{second}@1000 262"
    assert [(row.subject, row.condition) for row in found] == [("a", first), ("a", second)]


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("condition", "baseline", "drug"),
        ("Drug", "dofetilide", ""),
        ("Substanz", "Zorblax", ""),
        ("Notes", "in dofetilide", ""),
        ("Temperature", "37", "22"),
        ("Holding (mV)", "-80", "-60"),
        ("file", "a_ctrl.abf", "a_zorblax.abf"),
    ],
)
def test_rows_that_differ_in_more_than_the_rate_are_not_joined(rows, heading, first, second):
    text = f"id,{heading},CL,APD90 / a,{first},1000,216 / a,{second},500,190"
    assert len({patient.model_file for patient in group_rows(rows(text))}) == 2
    assert models(rows(text, columns={heading: "ignore"})) == TWO_RATES


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "id,RMP,APD50,APD90 1 Hz,SD,APD90 2 Hz,SD / a,-77,100,216,5,190,6",
            "a@1000 RMP=-77 216~5 @500 RMP=-77 190~6",
        ),
        (
            ",Ctrl,,Drug, / ,1 Hz,2 Hz,1 Hz,2 Hz / id,APD90,APD90,APD90,APD90 / a,216,190,260,230",
            "a-Ctrl@1000 216 @500 190; a-Drug@1000 260 @500 230",
        ),
        (
            "id,CL,APD90,APD90_Drug / a,500,216,260 / b,500,318,",
            "a@500 216; b@500 318; a-Drug@500 260",
        ),
        (",Voltages,Durations / id,RMP,APD90 / a,-77,216", "a@1000 RMP=-77 216"),
        (",AP,,Force / id,RMP,APD90,Amplitude / a,-77,216,120", "a@1000 RMP=-77 216"),
        ("id,APD (ms), / ,50,90 / a,102,216", "a@1000 APD50=102 216"),
        (",APD90, / id,ms,Dose / a,216,200", "a@1000 216"),
        ("id,APD90,APD90 / ,ms,% / a,216,121", "a@1000 216"),
        ("id,Cl-,[Cl],Cl (mM),APD90 / a,140,140,140,100", "a@1000 100"),
        ("id,Na,CL,APD90 / a,140,104,100", "a@1000 100"),
        ("id,Cl,APD90 / a,140,100", "a@1000 100"),
        (
            "id,CL,APD90 / a,412.37,190 / b,,216 / c,730.9,200 / d,,230",
            "a@412.4 190; b@1000 216; c@730.9 200; d@1000 230",
        ),
        ("id,RMP ctrl,APD90 Control / a,-77,216", "a@1000 RMP=-77 216"),
        ("id,APD50 3 Hz,APD90 BCL 333 / a,80,170", "a@333.3 APD50=80 170"),
        ("id,APD90 (SD),APD50 (n) / a,216 (8),102 (12)", "a@1000 APD50=102 216~8"),
        ("id,APD90 mean \u00b1 SEM (n) / a,216 \u00b1 8 (12)", "a@1000 216~8"),
        ("id,Protocol,APD90 / a,1.25 Hz,210", "a@800 210"),
        (
            "id,state,CL,APD90 / a,ctrl,1000,216 / b,,1000,318 / a,drug,500,230 / b,,500,330",
            "a-ctrl@1000 216; b-ctrl@1000 318; a-drug@500 230; b-drug@500 330",
        ),
        (
            "id,state,CL,APD90 / a,Ctrl,1000,216 / a,ctrl,500,190 / a,drug,400,200",
            "a-Ctrl@1000 216 @500 190; a-drug@400 200",
        ),
        ("id,CL,APD90 / a,150,50", "a@150 50"),
        ("id,Heart rate (bpm),AF cycle length,QT interval,APD90 / a,72,180,400,216", "a@1000 216"),
        ("Cycle length (ms),500 / Filter,10 Hz / id,APD90 / a,190", "a@500 190"),
        ("id,Notes,APD90 / a,lost capture at 3 Hz,216", "a@1000 216"),
        ("id,APD90,, / a,200,210,220", "a@1000 210~10"),
        ("id,APD90 rep 1,APD90 rep 2 / a,209,211", "a@1000 210~1.41"),
        ("id,APD90,, / a,216,12,8", "a@1000 216"),
        ("id,APD90,, / a,216,\u00b1,8", "a@1000 216~8"),
        ("id,APD90 / a,216 \u00b1 8 (12) / b,318 \u00b1 9* (n=7)", "a@1000 216~8; b@1000 318~9"),
        ("id,APD90 mean (SD),RMP / a,216 (8),-77 (12)", "a@1000 RMP=-77 216~8"),
        ('"RMP" "APD90" / "p1" -77 216', "p1@1000 RMP=-77 216"),
        ('"id" "APD90" / "3" "7" 216', "7@1000 216"),
        ("APD50\tAPD90 / 1\t102\t216", "row1@1000 APD50=102 216"),
        (",Bath (mM), / id,Cl,APD90 / a,140,100", "a@1000 100"),
        (
            "id,Hz,APD90 / a,1,216 / ,2,190 / b,1,318 / ,2,270",
            "a@1000 216 @500 190; b@1000 318 @500 270",
        ),
        ("id,CL,APD90 / a,400,180 / b,500,190 / c,,216", "a@400 180; b@500 190; c@1000 216"),
        ("APD90 (ms) / Rate (Hz),Ctrl,Drug / 2,190,228", "row1-Ctrl@500 190; row1-Drug@500 228"),
        ("id,RMP,APD90 1 Hz,APD90 2 Hz / a,-77,216,", "a@1000 RMP=-77 216"),
        ("id,Protocol,APD90 / a,pause of 400 ms,216", "a@1000 216"),
        # Blocks
        ("id,APD50 / a,102 /  / id,APD20 / b,7", "a@1000 APD50=102; b@1000 APD20=7"),
        ("id,APD90 (ms) / a,216 / id,APD90 (s) / b,0.318", "a@1000 216; b@1000 318"),
        (
            "id,RMP,APD90 / a,-77, / a,,216 / id,APA / b,99",
            "a@1000 RMP=-77; a@1000 216; b@1000 APA=99",
        ),
        ("id,RMP / a,-77 /  / id,APD90 / a,216", "a@1000 RMP=-77 216"),
        ("SR,,,AF, / id,APD90,,id,APD90 / s1,318,,a1,216", "s1@1000 318; a1@1000 216"),
        # Summaries
        ("id,APD90 / c1,216 / c2,318 / pilot,262", "c1@1000 216; c2@1000 318; pilot@1000 262"),
        ("id,APD90 / a,216 / b,318 / x\u0304,260 / s,72", "a@1000 216; b@1000 318"),
        ("id,APD90 / Ruiz,216 / Lopez,318 / Media,267 / DE,72", "Ruiz@1000 216; Lopez@1000 318"),
        ("id,APD90 / c1,216 / c2,318 / AF_mean,267 / Mediaan,267", "c1@1000 216; c2@1000 318"),
        ("id,APD90 / a,200 / b,220 / c,210", "a@1000 200; b@1000 220; c@1000 210"),
        (
            "id,APD90 / Ott,200 / Ruiz,220 / Li,210 / Roy,230",
            "Ott@1000 200; Ruiz@1000 220; Li@1000 210; Roy@1000 230",
        ),
        ("id,APD90 / a,216 / Mean,216 / SEM,5 /  / b,318 / AF mean,318", "a@1000 216; b@1000 318"),
        ("id,APD90 / a,216 / Average,216 / Max,216 / Lower 95% CI,200", "a@1000 216"),
        ("id,APD90 / c1,216 / c2,318 / Keskiarvo,267 / Hajonta,72", "c1@1000 216; c2@1000 318"),
        ("id,APD90 / c1,216 / c2,318 / c3,267", "c1@1000 216; c2@1000 318; c3@1000 267"),
        ("id,APD90 / AB,216 / SD,230 / Max,300", "AB@1000 216; SD@1000 230; Max@1000 300"),
        ("id,by,APD90 / a,MW,216 / b,SE,230", "a@1000 216; b@1000 230"),
        (",APD90 / count,12 / mean,216 / std,30 / 25%,200 / max,290", "mean@1000 216~30"),
        ("id,stat,APD90 / AF,Mean,216 / AF,SD,30 / SR,Mean,318", "AF@1000 216~30; SR@1000 318"),
        # Features down the side
        (
            "Table 2 / ,SR (n = 12),AF,P / Age,61,70,0.04 / APD90 (ms),318 \u00b1 10,216,0.001",
            "SR@1000 318~10; AF@1000 216",
        ),
        (",SR,,AF, / ,Mean,SEM,Mean,SEM / APD90,318,10,216,8", "SR@1000 318~10; AF@1000 216~8"),
        (",Unit,S1,S2 / APD90,s,0.318,0.216 / SEM,s,0.01,0.008", "S1@1000 318~10; S2@1000 216~8"),
        ("Parameter,1 Hz,2 Hz / APD90,216,190", "patient@1000 216 @500 190"),
        (",a / RMP,-77 / APD90, / 1 Hz,216 / 2 Hz,190", "a@1000 RMP=-77 216 @500 RMP=-77 190"),
        ("APD (ms),SR,AF,AF vs SR / APD90,318,216,68", "SR@1000 318; AF@1000 216"),
        ('"SR" "AF" / "APD90" 318 216', "SR@1000 318; AF@1000 216"),
        ("Cell,1 / APD90,216 / Cell,2 / APD50,139", "1@1000 216; 2@1000 APD50=139"),
        ("RMP,-77 / APD90,216", "patient@1000 RMP=-77 216"),
    ],
)
def test_layouts(rows, text, expected):
    found = rows(text)
    assert [row.problem for row in found if row.problem] == []
    assert models(found) == expected


UNUSABLE = [
    *("APD90 (%)", "APD90 %", "%APD90", "APD90 (% of control)", "\u0394APD90", "dAPD90"),
    *("APD90/APD50", "APD90-APD50", "APD50-90", "APD90 drug-ctrl", "APD90 STV", "APD90 max"),
    *("APD90.1", "APD90_2", "APD90 500", "APD90 xyz", "APD90 (mV)", "APD90 (ms) (s)"),
    *("APD", "APD2", "ADP90", "APD -60 mV", "Duration 90", "2 Hz", "APD90 SD"),
]


@pytest.mark.parametrize("heading", UNUSABLE)
def test_a_row_that_loses_its_duration_is_not_fitted(rows, heading):
    try:
        said = rows(f"id,RMP,{heading} / a,-77,121 / b,-74,")[0].problem
    except mb.InputError as error:
        said = str(error)
    assert repr(heading) in said
    lost, kept = rows(f"id,RMP,APD30,{heading} / a,-77,,121 / b,-74,50,121")
    assert repr(heading) in lost.problem
    assert not kept.problem
    assert models(rows(f"id,RMP,{heading} / a,-77,121", columns={heading: "APD90 ms 1 Hz"})) == (
        "a@1000 RMP=-77 121"
    )


@pytest.mark.parametrize(
    "heading",
    [*UNUSABLE, "MDP", "Vm (mV)", "dV/dt min", "Max upstroke", "Rest", "CV (ms)", "CV (%)"],
)
def test_a_column_that_is_not_fitted_shows_in_the_row(rows, heading):
    text = f"id,RMP,APD30,{heading} / a,-77,50,121"
    (row,) = rows(text)
    assert row.features == {"RMP": -77, "APD30": 50}
    assert row.notes[0].startswith(f"Not fitted: {heading!r}.")
    assert rows(text, columns={heading: "ignore"})[0].notes == ()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("APD90 / 216 / 318 /  / 267", "may be their mean"),
        ("id,APD90 / a,216 / b,318 / ,267", "may be their mean"),
        ("id,CL,APD90 2 Hz / a,1000,190", "the heading of its features 500 ms"),
        ("Trabeculae of 2024 at 2 Hz / id,APD90 / a,190", "speaks of 500 ms"),
        ("id,APD90 / a_2Hz,190", "speaks of 500 ms"),
        ("id,APD90 / a,216 / b*,190 / * paced at 2 Hz", "speaks of 500 ms"),
        ("id,CL,APD90 / a,1000,216 / b,,318 / c,500,196 / d,,280", "may mean the 500 ms above"),
        ("id,CL,APD90 / a,500,196 / b,,280", "may mean the 500 ms above"),
        ("id,APD90 / a,216 / Excluded cells / b,118", "under the title 'Excluded cells'"),
        ("id,APD90 / a,216 /  / % of control / id,APD90 / a,121", "changes or statistics"),
        ("id,APD90 / a,216 / id,CaT90 / b,318", "header above it"),
        ("id,APD50,APD90 / a,102,216 /  / id,20,50 / b,7,139", "header above it"),
        ("id,APD90 / a,216 / APD50,139", "down the side"),
        ("id,Protocol,APD90 / a,S1,216 / a,S2,170", "premature beat"),
        ("id,APD90 / a,216\u00b2", "not a number"),
    ],
)
def test_the_last_row_is_refused(rows, text, cause):
    *others, last = rows(text)
    assert cause in last.problem
    assert not any(row.problem for row in others)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,RMP,APD90, / a,-77,216,262", "'column 4'.*no heading"),
        ("id,APD90,, / Temperature,22,30,37 / a,300,260,216", "'column 3'.*no heading"),
        ("Parameter,1000,500 / APD90,216,190", "may be ids or rates"),
        ("Cell a b c / APD50 100 110 120 / APD90 216 318", "Row 3 has 3 cells"),
        (",SR, / APD90,318,10", "Column 3 has no heading"),
        ("id,APD90, / ,1000,500 / a,216,190", "may be rates or S2 intervals"),
        (",Change from baseline / id,APD90 / a,46", "nothing to fit"),
        (",,Ctrl,,Drug / id,RMP,APD90,RMP,APD90 / a,-77,216,-76,260", "which columns 'Ctrl'"),
        ("id,feature,value / a,APD90,216 / a,APD90,262", "a second time"),
    ],
)
def test_the_table_is_refused(rows, text, cause):
    with pytest.raises(mb.InputError, match=cause):
        rows(text)


@pytest.mark.parametrize(
    ("heading", "kept", "excluded"),
    [
        ("Excluded", "no", "yes"),
        ("Exclude?", "0.0", "1.0"),
        ("Ausschluss", "", "x"),
        ("Reason for exclusion", "NA", "leak"),
        ("include", "TRUE", "FALSE"),
        ("useInAnalysis", "x", ""),
        ("QC", "", "fail"),
        ("filter_$", "1", "0"),
        ("Notes", "first beat excluded", "leaky; excluded"),
        ("Status", "not excluded", "Rejected"),
    ],
)
def test_excluded_rows_are_left_out_with_a_note(read, heading, kept, excluded):
    text = f"id,APD90,{heading}\na,216,{kept}\nb,118,{excluded}\n"
    table = read(text)
    assert [row.id for row in table.rows] == ["a"]
    assert any("exclusion" in note and "'b' (row 3)" in note for note in table.remarks)
    assert len(read(text, columns={heading: "ignore"}).rows) == 2


@pytest.mark.parametrize("heading", ["Drug use", "Beats excluded", "Inclusion date", "Diabetes"])
def test_other_answers_exclude_nothing(read, heading):
    assert len(read(f"id,APD90,{heading}\na,216,yes\nb,118,no\n").rows) == 2


def test_what_has_no_effect_is_named(read):
    notes = read("Study\n,Voltages,Durations\nid,RMP,APD90\na,-77,216\nMean,-77,216\n").notes
    assert "Taken for captions, which change nothing: 'Voltages' and 'Durations'." in notes
    assert notes[-1].endswith(": 'Study' (row 1) and 'Mean' (row 5).")


def test_a_rate_in_words_serves_where_none_is_given(rows):
    assert models(rows("Trabeculae of 2024 at 2 Hz / id,APD90 / a,190", None)) == "a@500 190"


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("Zelle;Dauer (s) / a;0,216", {"zelle": "id", "Dauer (s)": "apd90"}, "a@1000 216"),
        ("id,Dauer, / ,1 Hz,2 Hz / a,216,190", {"Dauer": "APD90"}, TWO_RATES),
        ("id,A,B / a,216,190", {"A": "APD90 1 Hz", "B": "APD90 2 Hz"}, TWO_RATES),
        ("id,Takt,APD90 / a,1,216 / a,2,190", {"Takt": "frequency"}, TWO_RATES),
        ("id,APD90,APD90 / a,216,8", {"column 3": "APD90 SD"}, "a@1000 216~8"),
        ("id,APD90, / a,216,262", {"column 3": None}, "a@1000 216"),
        ("id,RMP,MDP / a,-70,-77", {"MDP": "RMP"}, "a@1000 RMP=-77"),
        ("id,APD90,Dauer / a,216,230", {"Dauer": "APD90 xyz"}, "a@1000 216; a-xyz@1000 230"),
        ("id,n,APD90 / a,1,216 / a,2,230", {"n": "condition"}, "a-n 1@1000 216; a-n 2@1000 230"),
        (",a / Ruhe,-77 / Dauer,216", {"Ruhe": "RMP", "Dauer": "APD90"}, "a@1000 RMP=-77 216"),
    ],
)
def test_the_user_says_what_a_column_holds(rows, text, columns, expected):
    assert models(rows(text, columns=columns)) == expected


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"Dauar": "APD50"}, "No column is headed 'Dauar'. Did you mean 'Dauer'"),
        ({"Dauer": "ADP50"}, "cannot be read as 'ADP50'. Did you mean 'APD50'"),
        (["Dauer"], "must be a dictionary"),
    ],
)
def test_a_wrong_explanation_is_refused(rows, columns, cause):
    with pytest.raises(mb.InputError, match=cause):
        rows("id,APD90,Dauer / a,216,100", columns=columns)
