"""Map activation and APD90 in a sheet, from the features recorded at a few sites."""

import myokit_bocf as mb

# Made-up recordings, with positions in mm. A CSV or Excel file with these columns works too.
sites = [
    {"id": "A", "x": 0, "y": 0, "RMP": -78, "APA": 102, "APD50": 65, "APD90": 140},
    {"id": "B", "x": 12, "y": 0, "RMP": -75, "APA": 98, "APD50": 80, "APD90": 180},
    {"id": "C", "x": 6, "y": 10, "RMP": -77, "APA": 100, "APD50": 70, "APD90": 155},
]

# Each site is calibrated, the parameters are blended between them, and a beat starts top left.
sheet = mb.sheet(sites, cycle_length=500, size=(18, 16), origin=(-2, 12), progress=True)
print(sheet.report())

sheet.save("sheet", overwrite=True)  # the maps, animation.gif and report.html
