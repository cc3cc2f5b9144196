"""Figures of a tracked arm: curves and an animation."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from metasense_jax.core.files import PathLike, staged
from metasense_jax.core.skeleton import BONES, PARTS
from metasense_jax.reports.style import MAKER, styled
from metasense_jax.systems.arm.coach import ANGLES, Comparison
from metasense_jax.systems.arm.tracker import ArmTrack

_MOST_FRAMES = 150


@styled()
def positions(track: ArmTrack, side: str, truth: np.ndarray | None = None) -> Figure:
    """Returns a figure of the elbow's and the wrist's coordinates, with the elbow's uncertainty."""
    figure = Figure(figsize=(10, 6))
    panels = figure.subplots(3, 2, sharex=True, sharey="row")
    for (axis, column), axes in np.ndenumerate(panels):
        joint = PARTS[side].start + 1 + column
        x, spread = 100 * track.joints[:, joint, axis], 100 * track.uncertainty_m
        axes.plot(track.time, x, label="tracked")
        axes.fill_between(track.time, x - spread, x + spread, alpha=0.2, label="uncertainty")
        if truth is not None:
            axes.plot(track.time, 100 * truth[:, joint, axis], "k", linewidth=0.8, label="true")
        axes.set_title(("Elbow", "Wrist")[column] * (axis == 0))
        direction = ("Forward", "Left", "Up")[axis]
        axes.set(xlabel="Seconds" * (axis == 2), ylabel=f"{direction}, cm" * (column == 0))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


@styled()
def coaching(comparison: Comparison) -> Figure:
    figure = Figure(figsize=(9, 4.5))
    for i, axes in enumerate(figure.subplots(len(ANGLES), sharex=True)):
        axes.plot(comparison.coach[:, i], label="coach")
        axes.plot(comparison.trainee[:, i], label="trainee")
        axes.set_ylabel(f"{ANGLES[i].capitalize()}, degrees")
    axes.set_xlabel("Frames, matched in pace")
    figure.suptitle(f"Score: {comparison.score:.0f} of 100")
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
