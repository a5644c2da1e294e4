"""Redraw docs/images, or those that are named: python docs/draw_images.py [overview design ...]

Each is drawn by the product's own code. All of them take about 15 minutes, most of that for benchmarks/speed.py.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import yaml
from PIL import Image

from surfbranch.figures.curves import SURVIVAL, TIME
from surfbranch.figures.domain import draw_domain
from surfbranch.figures.results import Results
from surfbranch.figures.series import plot
from surfbranch.figures.sheet import Hue, Sheet
from surfbranch.figures.style import save, styled
from surfbranch.tables.chunks import Chunk

DOCS, DPI = Path(__file__).resolve().parent, 140


def call(folder, *arguments):
    subprocess.run([sys.executable, "-m", "surfbranch", *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def figures(folder, *names):
    """Run as much of the folder's study as these figures need."""
    paths = [f"out/figures/{name}.png" for name in names]
    call(folder, "run", "study.yaml", *paths, "--config", "output=out", f"figures={{dpi: {DPI}}}")
    return [folder / path for path in paths]


def example(name, *names, folder):
    call(folder, "init", name)
    return figures(folder, *names)


def walls(folder):
    call(folder, "check", "study.yaml", "--picture", "walls.png")
    with Image.open(path := folder / "walls.png") as image:
        image.resize([side * DPI // 200 for side in image.size], Image.LANCZOS).save(path)
    return [path]


def grains(folder):
    pore = {"cylinder": {"from": [0, 0, 0], "to": [0, 0, 1.2], "radius": 1}, "kind": "reflecting"}
    holes = [
        {"sphere": {"center": [-0.4, 0, 0.15], "radius": 0.35}, "kind": "catalytic"},
        {"ellipsoid": {"center": [0.35, 0.05, 0.1], "semi_axes": [0.3, 0.45, 0.6]}, "kind": "catalytic"},
    ]
    domain = {"shape": "composite", "outline": pore | {"parts": [{"face": "to", "kind": "absorbing"}]}, "holes": holes}
    (folder / "study.yaml").write_text(yaml.safe_dump({"domain": domain, "qc": 1}))
    return walls(folder)


def tutorial(draw, folder):
    code = dict(re.findall(r"(?s)```(\w+)\n(.*?)```", (DOCS / "tutorial.md").read_text()))
    subprocess.run([sys.executable, "-c", code["python"]], cwd=folder, check=True)
    (folder / "study.yaml").write_text(code["yaml"])
    return draw(folder)


def overview(folder):
    study = yaml.safe_load((DOCS.parent / "config.yaml").read_text())
    brief = {"starts": ["catalytic"], "generating": [], "probabilities": [], "moments": [1]}
    brief["monte_carlo"] = {"renewal": study["monte_carlo"]["renewal"]}
    (folder / "study.yaml").write_text(yaml.safe_dump(study | brief))
    figures(folder, "domain", "survival")
    (file,) = folder.glob("out/pictures/*/tree-*.parquet")
    tree = Chunk(folder / "out", file.relative_to(folder / "out").as_posix())
    with styled():
        sheet, hue = Sheet(2, 2, 2.9), Hue("ratio", study["ratios"])
        draw_domain(sheet, sheet.axes[0], tree.arrays(0), tree.facts[0], 0)
        sheet.title(sheet.axes[0], "one family of particles")
        sheet.explain(hue)
        plot(sheet, sheet.axes[1], Results(folder / "out").curves("survival"), hue)
        sheet.axes[1].set(xlabel=TIME, ylabel=SURVIVAL)
        sheet.title(sheet.axes[1], "survival of the population")
        save(sheet.finish(), [folder / "overview.png"], DPI)
    return [folder / "overview.png"]


def speed(folder):
    subprocess.run([sys.executable, DOCS.parent / "benchmarks/speed.py"], check=True)
    return [shutil.copy(DOCS.parent / "results/error_against_time.png", folder)]


IMAGES = {
    "overview": overview,
    "composite_2d": partial(example, "patchy", "maps_1"),
    "composite_3d": partial(example, "ball", "domain"),
    "mesh": partial(example, "cell", "maps_1"),
    "walls_3d": grains,
    "limit_laws": partial(example, "open_problems", "critical_laws", "supercritical_laws"),
    "tutorial_walls": partial(tutorial, walls),
    "tutorial_maps": partial(tutorial, lambda folder: figures(folder, "maps_1")),
    "inference": partial(example, "inference", "inference"),
    "design": partial(example, "design", "design"),
    "absorber": partial(example, "absorber", "design"),
    "error_against_time": speed,
}


def stack(paths, target):
    """One above the other, and in few colours, which keeps the repository small."""
    images = [Image.open(path).convert("RGB") for path in paths]
    whole, top = Image.new("RGB", (max(one.width for one in images), sum(one.height for one in images)), "white"), 0
    for image in images:
        whole.paste(image, ((whole.width - image.width) // 2, top))
        top += image.height
    whole.quantize(dither=Image.Dither.NONE).save(target, optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or IMAGES:
        with tempfile.TemporaryDirectory() as scratch:
            stack(IMAGES[name](folder=Path(scratch)), DOCS / f"images/{name}.png")
        print(f"Drew {name}.png", flush=True)
