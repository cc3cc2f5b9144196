"""The cohort's report: the whole study at a glance, then each person's days as strips."""

import base64
import io
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps, image
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from metasense_jax.core.files import PathLike
from metasense_jax.reports import html
from metasense_jax.reports.style import short, styled
from metasense_jax.reports.timeline import IDLE_COLOURS
from metasense_jax.systems.cohort.digest import CLASS, UNKNOWN, UNWORN
from metasense_jax.systems.cohort.person_days import BELOW, MISSING, Strip
from metasense_jax.systems.cohort.tables import Cohort
from metasense_jax.systems.health.figures import colours_of

_MOST_NAMES, _MOST_DAYS, _MOST_FILES = 30, 31, 200
_URGENCY = {"failed": 0, "overlap": 1, "ok": 2, "skipped": 3}
_STYLE = """<style>
.days { width: 100% }
.days td, .days th { border: 0; padding: 1px .7rem 1px 0; white-space: nowrap }
.days .strip { width: 70% } .hours { display: flex; justify-content: space-between }
.strip img { display: block; width: 100%; height: 1.1rem; outline: 1px solid #ddd }
.key { position: sticky; top: 0; background: white; padding: .4rem 0 }
.key span { display: inline-block; margin-right: 1rem }
.key i { display: inline-block; width: .9em; height: .9em; margin-right: .3em;
  outline: 1px solid #bbb }
</style>"""
_HEAD = (
    '<table class="days"><tr><th>day</th><th class="strip"><div class="hours">'
    + "".join(f"<span>{hour}</span>" for hour in range(0, 25, 6))
    + "</div></th><th>worn, h</th><th>ENMO, mg</th><th>valid</th></tr>"
)


def write_report(
    cohort: Cohort,
    strips: Sequence[Strip],
    notes: Sequence[str],
    settings: Mapping[str, object],
    out: PathLike,
) -> None:
    days, files, parts = cohort.days, cohort.files, [_STYLE, *map(html.paragraph, notes)]
    if len(days):
        parts.append(html.picture("The cohort at a glance.", glance(cohort)))
    doubtful = files[files["status"].ne("ok") | files["warnings"].ne("")]
    if len(doubtful):
        rows = doubtful.sort_values("status", key=lambda own: own.map(_URGENCY), kind="stable")[
            :_MOST_FILES
        ].itertuples()
        cells = [[r.file, r.status, f"{r.reason} {r.warnings}".strip()] for r in rows]
        parts += ["<h2>Files to check</h2>", html.table([["file", "status", "why"], *cells])]
        more = f"files.csv has {len(doubtful) - _MOST_FILES} more."
        parts += [html.paragraph(more)] * (len(doubtful) > _MOST_FILES)
    colours = _colours(cohort)
    keys = (
        f'<span><i style="background:{c}"></i>{escape(_title(n))}</span>'
        for n, c in colours.items()
    )
    parts += [
        "<h2>Each person's days</h2>",
        html.paragraph(
            "A strip is one local day by the wall clock, and shows what filled most of each "
            "minute. The hour that summer time skips is blank, and the one that it repeats "
            "is drawn once."
        ),
        f'<div><div class="key">{"".join(keys)}</div>',
        *(
            _person(str(user), own, strips, colours)
            for user, own in days.groupby("user", sort=False)
        ),
        "</div><h2>Settings</h2>",
        html.table([["setting", "value"], *([name, str(own)] for name, own in settings.items())]),
    ]
    html.write_page(Path(out) / "report.html", "Cohort", parts)


@styled()
def glance(cohort: Cohort) -> Figure:
    """Returns a figure of the wear on each person's days, and of how the people differ."""
    figure = Figure(figsize=(10, 6))
    panels = figure.subplot_mosaic([["wear", "valid"], ["wear", "minutes"]], width_ratios=[1, 1.1])
    days, people = cohort.days, cohort.people
    worn = days["worn_minutes"].where(days["worn_minutes"] + days[UNWORN] > 0)
    hours = days.assign(number=days.groupby("user").cumcount(), hours=worn / 60)
    grid = hours.pivot(index="user", columns="number", values="hours").reindex(people["user"])
    title = (
        f"Wear on the first {_MOST_DAYS} days" if grid.shape[1] > _MOST_DAYS else "Wear on each day"
    )
    grid, wear = grid.iloc[:, :_MOST_DAYS], panels["wear"]
    extent = 0.5, grid.shape[1] + 0.5, len(grid) + 0.5, 0.5
    drawn = wear.imshow(grid, vmin=0, vmax=24, aspect="auto", extent=extent, interpolation="none")
    figure.colorbar(drawn, ax=wear, label="Hours worn; white is no data", location="bottom")
    wear.set(title=title, xlabel="The person's day", ylabel="Person")
    if len(grid) <= _MOST_NAMES:
        wear.set_yticks(range(1, len(grid) + 1), map(short, grid.index))
    counts = people["valid_days"].value_counts()
    panels["valid"].bar(counts.index.to_numpy(int), counts.to_numpy(int))
    panels["valid"].set(title="Valid days", xlabel="Valid days of a person", ylabel="People")
    for axis in (wear.xaxis, panels["valid"].xaxis, panels["valid"].yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    columns = [name for name in people if name.startswith(("minutes", UNKNOWN))][:_MOST_NAMES]
    spread = np.linspace(-0.25, 0.25, len(people) + 2)[1:-1]
    for row, name in enumerate(columns):
        panels["minutes"].plot(people[name], row + spread, "C0.", alpha=0.6, clip_on=False)
    panels["minutes"].set_yticks(range(len(columns)), [short(_title(name)) for name in columns])
    panels["minutes"].set(title="Each person's mean", xlabel="Minutes of a valid day")
    panels["minutes"].set(xlim=(0, None), ylim=(len(columns) - 0.5, -0.5))
    return figure


def _colours(cohort: Cohort) -> dict[str, str]:
    if UNKNOWN in cohort.days:
        found = colours_of([CLASS + name for name in cohort.classes])
        found[UNKNOWN] = IDLE_COLOURS["unknown"]
    else:
        levels = [BELOW, *(name for name in cohort.days if name.startswith("minutes_above"))]
        found = dict(
            zip(levels, colormaps["plasma"](np.linspace(0, 0.9, len(levels))), strict=True)
        )
    found |= {UNWORN: IDLE_COLOURS["unworn"], MISSING: "white"}
    return {name: to_hex(colour) for name, colour in found.items()}


def _title(column: str) -> str:
    if column.startswith(CLASS):
        return column.removeprefix(CLASS)
    words = column.removeprefix("minutes_").removesuffix("_minutes").replace("_", " ")
    return "lower" if column == BELOW else words.replace("mg", " mg")


def _person(user: str, days: pd.DataFrame, strips: Sequence[Strip], colours: dict[str, str]) -> str:
    rows = [
        f"<tr><td>{day.day} {pd.Timestamp(day.day).day_name()[:3]}</td>"
        f'<td class="strip"><img alt="The minutes of {day.day}" '
        f'src="data:image/png;base64,{_png(strips[day.Index], colours)}"></td>'
        f"<td>{day.worn_minutes / 60:.1f}</td>"
        f"<td>{'' if np.isnan(day.enmo_mg) else f'{day.enmo_mg:.1f}'}</td>"
        f"<td>{'yes' if day.valid else 'no'}</td></tr>"
        for day in days.itertuples()
    ]
    title = f"<h3>{escape(user)} <small>({escape(days['zone'].iloc[0])})</small></h3>"
    return "\n".join([title, _HEAD, *rows, "</table>"])


def _png(strip: Strip, colours: dict[str, str]) -> str:
    palette = np.array([to_rgb(colours[name]) for name in strip.columns])
    image.imsave(file := io.BytesIO(), palette[strip.codes][None], metadata={"Software": ""})
    return base64.b64encode(file.getvalue()).decode()
