"""Figures of a tracked arm: curves and an animation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from metasense_jax.core.files import PathLike, staged
from metasense_jax.core.skeleton import BONES, PARTS
from metasense_jax.reports.style import MAKER, styled
from metasense_jax.systems.arm.angles import ANGLES, RAISED_DEGREES, of_side
from metasense_jax.systems.arm.body import SIDES, Floats
from metasense_jax.systems.arm.coach import Verdict
from metasense_jax.systems.arm.tracker import ArmTrack

_MOST_FRAMES = 150


@styled()
def positions(track: ArmTrack, truth: np.ndarray | None = None) -> Figure:
    """Returns a figure of the elbows' and the wrists' coordinates, or of a lone torso's lean."""
    figure = Figure(figsize=(10, 6))
    if not (sides := _tracked_sides(track)):
        axes = figure.subplots()
        axes.plot(track.time, track.lean_degrees)
        axes.set(xlabel="Seconds", ylabel="Forward lean, degrees")
        return figure
    panels = figure.subplots(3, 2, sharex=True, sharey="row")
    for (axis, column), axes in np.ndenumerate(panels):
        for side in sides:
            joint = PARTS[side].start + 1 + column
            x, spread = 100 * track.joints[:, joint, axis], 100 * track.uncertainty_m
            _band(
                axes, track.time, np.c_[x, x - spread, x + spread], f"{side}, with its uncertainty"
            )
            if truth is not None:
                axes.plot(track.time, 100 * truth[:, joint, axis], "k", linewidth=0.8, label="true")
        axes.set_title(("Elbow", "Wrist")[column] * (axis == 0))
        direction = ("Forward", "Left", "Up")[axis]
        axes.set(xlabel="Seconds" * (axis == 2), ylabel=f"{direction}, cm" * (column == 0))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


@styled()
def joint_angles(track: ArmTrack) -> Figure:
    """Returns a figure of each angle with its interval. A hanging arm has no plane of elevation."""
    figure = Figure(figsize=(10, 7))
    panels = figure.subplots(len(ANGLES), sharex=True)
    for side in _tracked_sides(track):
        own = of_side(track.angles, side)
        own[own[:, 0, 0] < RAISED_DEGREES, :, ANGLES.index("plane_of_elevation")] = np.nan
        for i, axes in enumerate(panels):
            _band(axes, track.time, own[:, :, i], f"{side}, with its 90% interval")
    for name, axes in zip(ANGLES, panels, strict=True):
        axes.set(title=_in_words(name), ylabel="Degrees")
    axes.set_xlabel("Seconds")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


@styled()
def coaching(verdict: Verdict) -> Figure:
    figure = Figure(figsize=(9, 4.5))
    for i, axes in enumerate(figure.subplots(2, sharex=True)):
        for whose, own in (("coach", verdict.coach), ("trainee", verdict.trainee)):
            _band(axes, np.arange(len(own), dtype=float), own[:, :, i], whose)
        axes.set(title=_in_words(ANGLES[i]), ylabel="Degrees")
    axes.set_xlabel("Frames, matched in pace")
    unsure = "No score: one watch cannot tell a raise from a curl here"
    figure.suptitle(unsure if verdict.score is None else f"Score: {verdict.score:.0f} of 100")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


@styled()
def animate(track: ArmTrack, path: PathLike) -> None:
    """Writes a GIF of the first 30 seconds in real time, seen from the front and from the side."""
    from PIL import Image

    figure, lines = Figure(figsize=(6, 3.4), dpi=80), []
    figure.set_layout_engine("none")
    canvas = FigureCanvasAgg(figure)
    titles = "From the front", "From the right"
    for axes, title in zip(figure.subplots(1, 2), titles, strict=True):
        axes.set(title=title, xlim=(-0.8, 0.8), ylim=(-0.7, 0.7), aspect="equal")
        axes.set_axis_off()
        axes.plot([0, 0], [0, -0.5], color="0.85", linewidth=3)  # An upright spine, as a guide.
        lines += axes.plot([], [], marker="o", linewidth=3)
    clock, pictures = figure.text(0.5, 0.05, "", ha="center"), []
    for time, joints in zip(track.time[:_MOST_FRAMES], track.joints, strict=False):
        ends = joints[np.array(BONES)]  # A row of NaN after each bone breaks the line.
        bones = np.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 3)
        for line, across in zip(lines, (1, 0), strict=True):
            line.set_data(bones[:, across], bones[:, 2])
        clock.set_text(f"{time:.1f} s")
        canvas.draw()
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    with staged(path) as aside:
        pictures[0].save(
            aside, save_all=True, append_images=pictures[1:], duration=200, loop=0, comment=MAKER
        )


def _tracked_sides(track: ArmTrack) -> list[str]:
    return [side for side in SIDES if np.isfinite(track.joints[:, PARTS[side]]).any()]


def _band(axes: Axes, x: Floats, columns: Floats, label: str) -> None:
    y, low, high = columns.T
    (line,) = axes.plot(x, y, label=label)
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)


def _in_words(name: str) -> str:
    return name.replace("_", " ").capitalize()
