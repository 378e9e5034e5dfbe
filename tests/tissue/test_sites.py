import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._experiments.cable.membrane import Membrane
from myokit_bocf._monodomain import Blend, Cells
from myokit_bocf._simulation.pacing import Pacing
from myokit_bocf._tables.places import Site, read_sites
from myokit_bocf._tissue.site_fits import calibrate_sites

A = {"id": "a", "x": 0, "y": 0, "APD90": 200}
B = {"id": "b", "x": 10, "y": 0, "APD90": 250}


def test_positions_are_read_in_their_units(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("id;X (cm);y_mm;APD90;cycle length\na;1,5;-2;200;800\nb;0;3,25;250;800\n")
    sites, pacing, _ = read_sites(path, None)
    assert [(site.name, site.x, site.y) for site in sites] == [("a", 15, -2), ("b", 0, 3.25)]
    assert pacing.period == 800


@pytest.mark.parametrize(
    "text",
    [
        "id,x,y,APD90\n,cm,cm,ms\na,-12,0.15,200.5",
        "id,x,y,APD90\n,(cm),[mm],\na,-12,1.5,200.5",
        'id,x (\u00b5m),y [\u03bcm],APD90\na,"-120,000","1,500",200.5',
        "id;x (um);y (um);APD90\na;-120.000;1.500;200,5",
        "id,x_m,pos_y,APD90\na,-0.12,1500 um,200.5",
        ",Position (cm),,\nid,x,y,APD90\na,-12,0.15,200.5",
        "id,Position (cm),,APD90\n,x,y,\na,-12,0.15,200.5",
        "Electrodes of 200 um\nid,x,y,APD90\na,-120,1.5,200.5",
        "Site,a\nx (cm),-12\ny (cm),0.15\nAPD90,200.5",
    ],
)
def test_ways_to_write_a_position(tmp_path, text):
    (tmp_path / "sites.csv").write_text(text, encoding="utf-8")
    (site,), _, _ = read_sites(tmp_path / "sites.csv", 500)
    assert (site.name, site.x, site.y, site.features) == ("a", -120, 1.5, {"APD90": 200.5})


def test_the_user_says_which_columns_are_positions():
    rows = [{"id": "a", "across": 2, "up": 1, "APD90": 200}]
    (site,), _, _ = read_sites(rows, 500, {"across": "x (cm)", "up": "y"})
    assert (site.x, site.y) == (20, 1)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([{"x": 0, "APD90": 200}], {}, "column headed 'y'"),
        ([A, {**B, "x": "left"}], {}, "site 'b'.*x is 'left', which is not a number of mm"),
        ([A, {**B, "y": None}], {}, "site 'b'.*y must be a finite number"),
        ([{"x (px)": 0, "y": 0, "APD90": 200}], {}, "'px' is not a unit of length"),
        ([{**A, "unit": "cm"}], {}, "'x' has no unit, but the table says 'cm'"),
        ([{"x (cm)": 1, "y": 1, "APD90": 200}], {}, "'y' has no unit"),
        ([{"x (um)": "12.000", "y (um)": 0, "APD90": 200}], {}, "may mean 12000 or 12.000"),
        ([{**A, "APD90 drug": 260}], {}, "keep one of the conditions"),
        ([{**A, "S2": None}, {**B, "S2": 300}], {}, "no premature beats"),
        ([{**A, "CV": 0.6}, {**B, "CV": 0.8}], {"diffusion": 0.1}, "Leave out either"),
        ([{**A, "ERP": 220}, {**B, "ERP": 1200}], {}, "site 'b'.*ERP is 1200"),
        ([A, {**B, "x": 0}], {}, "lies on the site 'a'"),
        ([A, {**B, "id": "a"}], {}, "that id"),
        ([A, {**B, "APD90": 0.25}], {}, "site 'b'.*seconds"),
        ([A, {**B, "APD90": "long"}], {}, "site 'b'.*not a number"),
        ([A, {**B, "cycle_length": 500}], {}, "one cycle length"),
        ([A, B], {"cycle_length": None}, "Give the cycle length"),
        ([A, B], {"size": 8}, "span 10 by 0 mm"),
        ([A, B], {"size": (1, 2, 3)}, "two numbers"),
        ([A, B], {"origin": (40, 0)}, "outside the sheet"),
        ([A, B], {"s2": "soon"}, "'auto'"),
        ([A, B], {"s2": 0.2}, "outside 10"),
        ([A, B], {"duration": 300}, "give s2"),
        ([A, B], {"dt": 0}, "above zero"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(rows, options, message):
    with pytest.raises(mb.InputError, match=message):
        mb.sheet(rows, **{"cycle_length": 1000, **options})


@pytest.mark.parametrize("seed", range(5))
def test_a_blend_meets_each_site_and_never_overshoots(seed):
    random = np.random.default_rng(seed)
    x, y = np.arange(30.0), np.arange(20.0)
    rows, columns = np.divmod(random.choice(600, 6, replace=False), 30)
    values = random.normal(size=6)
    distances = np.hypot(x - x[columns, None, None], y[:, None] - y[rows, None, None])
    field = Blend.of(distances).linear(values).reshape(20, 30)
    assert field[rows, columns] == pytest.approx(values)
    assert values.min() - 1e-9 <= field.min() <= field.max() <= values.max() + 1e-9


def test_positive_parameters_blend_by_their_logarithms():
    blend = Blend.of([[5.0], [5.0]])
    fields = blend.parameters([{"tau": 1, "V": -70, "same": 3}, {"tau": 100, "V": -80, "same": 3}])
    assert {name: field.item() for name, field in fields.items()} == pytest.approx(
        {"tau": 10, "V": -75}
    )


@pytest.mark.parametrize("seed", range(4))
def test_cells_between_two_unlike_sites_have_durations_between_theirs(seed):
    uniform, pacing = np.random.default_rng(seed).uniform, Pacing(1000)
    low = uniform(180, 280)
    high = low + uniform(0, 60)
    plateau = {"RMP": -80, "APA": uniform(98, 110), "APD20": 0.25 * low, "APD50": 0.58 * low}
    spike = {"RMP": -72, "APA": uniform(85, 98), "APD20": 6, "APD50": 0.35 * high}
    sites = [
        Site("plateau", 0, 0, {**plateau, "APD90": low}, {}),
        Site("spike", 10, 0, {**spike, "APD90": high}, {}),
    ]
    results = list(calibrate_sites(sites, pacing, progress=False).values())
    assert all(result.success for result in results)
    points = np.stack(np.meshgrid(np.linspace(0, 10, 101), np.linspace(0, 1, 60)), -1).reshape(
        -1, 2
    )
    blend = Blend.of(np.hypot(*(points - (site.x, site.y)).T) for site in sites)
    cells = Cells.blended([Membrane(result) for result in results], points, blend)
    line = {name: field[:101] for name, field in cells.fields.items()}
    durations = mb.sweep(pacing.protocol(), line, model=results[0].model)["APD90"]
    assert durations[[0, -1]] == pytest.approx([low, high], rel=0.01)
    assert 0.99 * low < durations.min() < durations.max() < 1.01 * high
