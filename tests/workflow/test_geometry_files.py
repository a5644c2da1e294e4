"""From a user's geometry file to results."""

import shutil

import numpy as np
import pytest
import yaml
from geometry.writers import distances, write_image
from PIL import Image
from projects import ROOT, SOLVER_ONLY, Project, chunks_of, plan, run_jobs
from pytest import approx

import surfbranch
from surfbranch.cli import main
from surfbranch.study.writing import study_text

meshio = pytest.importorskip("meshio")
pytest.importorskip("ngsolve")
pytestmark = pytest.mark.filterwarnings("ignore::surfbranch.errors.InputWarning")
FILES = ROOT / "tests/geometry/files"


def survey(file, folder):
    assert main(["init", "--from", str(file), "--to", str(folder / "study.yaml")]) == 0
    return (folder / "study.yaml").read_text(), surfbranch.load(folder / "study.yaml").variants[0].shape


@pytest.mark.parametrize("name", [path.name for path in sorted(FILES.iterdir()) if path.suffix != ".geo"])
def test_init_writes_a_valid_study_for_any_file(tmp_path, name):
    _, shape = survey(FILES / name, tmp_path)
    assert {"catalytic", "absorbing"} <= {wall.kind for wall in shape.summary()}


def test_init_lists_groups_and_regions_with_their_sizes_and_extents(tmp_path, capsys):
    text, _ = survey(FILES / "meshed_nucleus.msh", tmp_path)
    for line in (
        "nucleus: area 0.785",
        "cytosol: area 2.356",
        "cat: length 3.14",
        "# length 6.283",
        "; x -1 to 1, y -0.99",
    ):
        assert line in text
    assert main(["init", "--from", str(FILES / "box.stl"), "--to", str(tmp_path / "study.yaml")]) == 1
    assert "already exists" in capsys.readouterr().err and (tmp_path / "study.yaml").read_text() == text


def test_init_takes_the_largest_piece_of_an_oddly_named_image(tmp_path):
    labels = (distances((60, 40), (20, 20)) < 15) | (distances((60, 40), (50, 20)) < 6)
    text, shape = survey(write_image(tmp_path / "two cells: #1 é.png", 255 * labels), tmp_path)
    assert "it has 2 pieces, of sizes 716 at" in text and shape.volume == approx(716, rel=0.005)


@pytest.mark.parametrize("name", ["unglued.msh", "box.inp"])
def test_check_shows_the_walls_before_it_solves(tmp_path, capsys, monkeypatch, name):
    survey(FILES / name, tmp_path)
    monkeypatch.setattr("surfbranch.planning.preview.Pilots", lambda _: exec("raise KeyboardInterrupt"))
    with pytest.raises(KeyboardInterrupt):
        main(["check", str(tmp_path / "study.yaml"), "--picture", str(tmp_path / "walls.png")])
    printed = " ".join(capsys.readouterr().out.split())
    size = "length 0.5" if name == "unglued.msh" else "area 0.25"
    assert f"abs absorbing, qa inf {size} cat catalytic {size} rest reflecting" in printed
    assert ("warning: 3 doubled nodes" in printed) == (name == "unglued.msh")
    assert (np.asarray(Image.open(tmp_path / "walls.png"))[..., :3] == (0, 158, 115)).all(axis=2).sum() > 500


def test_the_cut_away_view_shows_what_the_outer_wall_hides():
    from surfbranch.geometry.pictures.slices import solid_of
    from surfbranch.geometry.pictures.view import PIXELS, cut_away

    solid = solid_of(surfbranch.Shell(0.4, 1))
    view, core = cut_away(solid.surface), [wall.kind for wall in solid.conditions].index("catalytic")
    assert (view.conditions == core).sum() == approx(np.pi * (0.2 * PIXELS) ** 2, rel=0.02)


STUDY = """
domain:
  shape: mesh
  file: box.xdmf
  Region: 10
  boundaries:
    inlet: {where: max(x, abs(y - 0.25) - 1, 0) < 1e-6, kind: catalytic}
    2: {kind: absorbing}
  rest: {kind: reflecting}
ratios: 1
"""


def test_a_side_file_counts_and_jobs_need_only_the_output_folder(tmp_path):
    source, names = meshio.read(FILES / "rectangle.xdmf"), []
    (tmp_path / "study.yaml").write_text(STUDY)
    for length in (1, 1, 2):
        meshio.write(
            tmp_path / "box.xdmf", meshio.Mesh(source.points * [length, 1, 1], source.cells, cell_data=source.cell_data)
        )
        domain = yaml.safe_load(study_text(surfbranch.load(tmp_path / "study.yaml")))["domain"]
        planned = plan(tmp_path / "out", SOLVER_ONLY | {"domain": domain | {"file": str(tmp_path / "box.xdmf")}})
        names.append((chunks_of(planned, "spectrum")[0].file, (tmp_path / "box.xdmf").read_bytes()))
    assert names[0] == names[1] and names[1][0] != names[2][0] and names[1][1] == names[2][1]
    (tmp_path / "box.h5").unlink()
    job = run_jobs(planned, chunks_of(planned, "modes")[0].file)
    rows = surfbranch.read(job.outputs[0]).set_index("quantity")
    assert rows.loc["qc_crit", "value"] == approx(0.5, rel=1e-6)
    (stored,) = tmp_path.glob("out/eigenmodes/*/spectrum.parquet")
    stored.write_bytes(stored.read_bytes()[:500])
    with pytest.raises(surfbranch.InputError, match="is truncated or damaged; delete it"):
        run_jobs(planned, chunks_of(planned, "modes")[0].file)


def test_the_new_bodies_can_be_swept_and_written_back(tmp_path):
    (tmp_path / "study.yaml").write_text(
        "domain:\n  shape: composite\n  outline:\n    cylinder: {from: [0, 0, 0], to: [0, 0, 1], radius: 1}\n"
        "    kind: catalytic\n    parts: {face: From, kind: absorbing}\n"
        "ratios: 1\nsweep: {domain.outline.cylinder.from.2: [0, -1]}\n"
    )
    (tmp_path / "again.yaml").write_text(study_text(surfbranch.load(tmp_path / "study.yaml")))
    assert [one.shape.volume for one in surfbranch.load(tmp_path / "again.yaml").variants] == approx([2 * np.pi, np.pi])


@pytest.mark.slow
def test_a_run_tells_of_merged_nodes(tmp_path):
    shutil.copy(FILES / "unglued.msh", tmp_path)
    walls = {"cat": {"kind": "catalytic"}, "abs": {"kind": "absorbing"}, "wall": {"kind": "reflecting"}}
    project = Project(tmp_path, SOLVER_ONLY | {"domain": {"shape": "mesh", "file": "unglued.msh", "boundaries": walls}})
    assert project.run().count("3 doubled nodes were merged") == 1
