"""Calibrate a model for each patient in a spreadsheet, on all cores."""

from pathlib import Path

import myokit

import myokit_bocf as mb

# A table as a laboratory might save it. The first two rows are the published means for atrial
# fibrillation and sinus rhythm; the others are made up, to show two rates and a mistake.
table = Path("patients.csv")
table.write_text(
    """\
Patient;Rhythm;CL (ms);MP (mV);APA;APD 20;APD 50;APD 90;APD 90 SD
af-mean;AF;1000;-77;102;30;102;216;
sr-mean;SR;1000;-74;95;7;139;318;
two-rates;SR;1000;-75,5;98;;130;300;8
two-rates;SR;500;;;;;265;8
swapped;AF;1000;-77;102;30;216;102;
"""
)

# Were this interrupted, running it again would go on where it stopped.
cohort = mb.calibrate_cohort(table, "cohort")

for row in cohort.rows:
    outcome = row["message"] or f"APD90 {row['APD90_fitted']:.0f} ms"
    print(f"{row['id']:10} {row['cycle_length']:5.0f} ms  {row['status']:8} {outcome}")

# Each model is an ordinary Myokit file.
model = myokit.load_model(cohort.folder / cohort.rows[0]["model"])
print(f"Loaded {model.name()}. The summary is {cohort.folder / 'report.html'}.")
