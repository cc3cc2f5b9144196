"""The same labels from every tool: sit at 1 to 5 s, and walk at 6 to 11 s."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax import InputError, InputWarning, ReadOptions
from metasense_jax.readers.read import read_shots, read_sources
from tests import forms, simulate
from tests.readers.test_devices import mutated

SPANS = ((1, 5, "sit"), (6, 11, "walk"))
COLUMNS = ["start", "end", "label"]


def lines(pattern, spans=SPANS):
    return "".join(pattern.format(a=a, b=b, d=b - a, label=label) + "\n" for a, b, label in spans)


def regions(spell=float):
    point = {"start": spell(3), "end": spell(3), "instant": True, "timeserieslabels": ["clap"]}
    return [
        point,
        *({"start": spell(a), "end": spell(b), "timeserieslabels": [c]} for a, b, c in SPANS),
    ]


def tasks(spell=float):
    result = [{"from_name": "what", "value": region} for region in regions(spell)]
    annotations = [{"result": result}, {"was_cancelled": True, "result": result[:2]}]
    return json.dumps(
        [{"annotations": annotations, "data": {"ts": "/data/upload/7/0badf00d-r.csv"}}]
    )


EAF = (
    "<ANNOTATION_DOCUMENT><TIME_ORDER>"
    + lines(
        '<TIME_SLOT TIME_SLOT_ID="{a}" TIME_VALUE="{a}000"/>'
        '<TIME_SLOT TIME_SLOT_ID="{b}" TIME_VALUE="{b}000"/>'
    )
    + '</TIME_ORDER><TIER TIER_ID="empty"/><TIER TIER_ID="t">'
    + lines(
        '<ANNOTATION><ALIGNABLE_ANNOTATION TIME_SLOT_REF1="{a}" TIME_SLOT_REF2="{b}">'
        "<ANNOTATION_VALUE>{label}</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION>"
    )
    + "</TIER></ANNOTATION_DOCUMENT>"
)
CLOCKS = "00:00:{a:02}.000\t00:00:{b:02}.000\t00:00:{d:02}.000"
EXPORTS = {
    "audacity.txt": "0.5\t0.5\tclap\n" + lines("{a}.000\t{b}.000\t{label}\n\\\t100.0\t4000.0"),
    "audacity_commas.txt": lines("{a},000\t{b},000\t{label}") + "11,5\t11,8\t\n",
    "elan_clocks.txt": lines("tier\tann\t" + CLOCKS + "\t{label}"),
    "elan_seconds.txt": lines("tier\t\t{a}.0\t{b}.0\t{d}.0\t{label}\tr.eaf"),
    "elan_milliseconds.txt": lines("tier\t7\t{a}000\t{b}000\t{d}000\t{label}"),
    "elan_no_tier.txt": lines(CLOCKS + "\t{label}"),
    "elan_columns.txt": "Begin Time - ss.msec\tDuration - ss.msec\tdoing\n"
    + lines("{a}.0\t{d}.0\t{label}"),
    "elan.eaf": EAF,
    "boris_aggregated.csv": "Observation id,Subject,Behavior,Start (s),Stop (s)\n"
    + lines("one,No focal subject,{label},{a},{b}"),
    "boris_tabular.csv": "Observation id,one,,\n,,,\nTime offset (s),0,,\n"
    "Time,Subject,Behavior,Status\n3,,clap,POINT\n"
    + lines("{a},,{label},START\n{b},,{label},STOP"),
    "boris_8.tsv": "Observation id\tBehavior\tBehavior type\tTime\n"
    + lines("one\t{label}\tSTART\t{a}\none\t{label}\tSTOP\t{b}"),
    "boris_two_videos.csv": "Observation id,Source,Media duration (s),FPS,Behavior,Behavior type,"
    "Time,Media file name\n"
    + "".join(
        f"one,a.mp4;b.mp4,8.0;9.0,25;25,{label},{status},{at},{'ab'[at > 8]}.mp4\n"
        for a, b, label in SPANS
        for status, at in (("START", a), ("STOP", b))
    ),
    "studio.json": tasks(),
    "studio_min.json": json.dumps(
        [{"file": "s3://bucket/r.csv?sig=1", "id": 1, "what": regions()}]
    ),
    "studio.csv": pd.DataFrame(
        [{"id": 1, "f": "0badf00d-r.csv", "what": json.dumps(regions())}]
    ).to_csv(),
    "records.json": json.dumps(
        [dict(zip(("start", "end", "label"), s, strict=True)) for s in SPANS]
    ),
}


def assert_labelled(recording):
    assert [i.label for i in recording.intervals] == ["sit", "walk"]
    np.testing.assert_allclose(
        [i[:2] for i in recording.intervals], [s[:2] for s in SPANS], atol=1e-4
    )


def labelled(folder, name, text, table=None, **options):
    (folder / name).write_text(text)
    path = simulate.write(folder / "r.csv", forms.plain() if table is None else table)
    return ms.read_recordings(path, ReadOptions(labels=folder / name, **options))[0]


@pytest.mark.parametrize("name", EXPORTS)
def test_every_tools_export(tmp_path, name):
    assert_labelled(labelled(tmp_path, name, EXPORTS[name]))


@pytest.mark.parametrize("name", ["audacity.txt", "elan_clocks.txt", "elan.eaf", "boris_8.tsv"])
def test_an_export_with_its_recordings_name_is_found_in_a_folder(tmp_path, name):
    for user in ("p1", "p2"):
        path = simulate.write(tmp_path / user / "r.csv", forms.plain())
        path.with_suffix(name[-4:]).write_text(EXPORTS[name])
    first, second = read_sources(tmp_path, ReadOptions())
    assert_labelled(second)
    assert (first.user, second.user) == ("p1", "p2")


def test_a_code_page_is_never_guessed_in_silence(tmp_path):
    (tmp_path / "a.txt").write_text("1.0\t5.0\tбег\n", encoding="cp1251")
    with pytest.warns(InputWarning, match="`encoding"):
        ms.read_recordings(forms.plain(), ReadOptions(labels=tmp_path / "a.txt"))
    options = ReadOptions(labels=tmp_path / "a.txt", encoding="cp1251")
    assert ms.read_recordings(forms.plain(), options)[0].intervals[0].label == "бег"


def test_a_frame_of_labels():
    labels = pd.DataFrame(SPANS, columns=["start", "end", "label"])
    assert_labelled(ms.read_recordings(forms.plain(), ReadOptions(labels=labels))[0])


def test_tiers_are_never_mixed(tmp_path):
    text = EXPORTS["elan_clocks.txt"] + lines("notes\t\t" + CLOCKS + "\t{label}", [(5, 6, "dog")])
    with pytest.raises(InputError, match=r"tier, notes.*`tier='tier'`"):
        labelled(tmp_path, "e.txt", text)
    assert_labelled(labelled(tmp_path, "e.txt", text, tier="tier"))
    with pytest.warns(InputWarning, match="taken to be begin and end"):
        assert_labelled(labelled(tmp_path, "e.txt", lines("t\t\t{a}.0\t{b}.0\t{label}")))


@pytest.mark.parametrize(
    ("time", "spell"),
    [
        (90_000 + 20 * np.arange(600), lambda s: 90_000 + 1000 * s),
        (forms.dated(forms.stamps(), "%F %T.%f"), lambda s: forms.dated([s], "%F %T.%f")[0]),
        (None, lambda s: 50 * s),
    ],
    ids=["milliseconds", "dates", "rows"],
)
def test_label_studio_counts_as_the_files_time_column_does(tmp_path, time, spell):
    table = forms.plain().assign(time=time).dropna(axis=1)
    assert_labelled(labelled(tmp_path, "e.json", tasks(spell), table, input_rate_hz=50))
    with pytest.raises(InputError, match="no interval falls"):
        labelled(
            tmp_path,
            "e.json",
            tasks(spell).replace("-r.csv", "-other.csv"),
            table,
            input_rate_hz=50,
        )


@pytest.mark.parametrize(
    "last", [lambda s: 62.5 * s - 1, lambda s: 1000 * s - 16], ids=["samples", "ms"]
)
def test_an_edge_impulse_project(tmp_path, last):
    halves = [
        {"label": "sit", "startIndex": 0, "endIndex": last(4)},
        {"label": "walk", "startIndex": last(4.016), "endIndex": last(12)},
    ]
    labels = {
        "training": {"type": "label", "label": "walk"},
        "testing": {"type": "multi-label", "labels": halves},
    }
    for category, label in labels.items():
        (folder := tmp_path / "ann" / category).mkdir(parents=True)
        forms.FORMS["edge_impulse"](folder).rename(folder / "sample.s1.json")
        files = [{"path": "sample.s1.json", "label": label}]
        (folder / "info.labels").write_text(json.dumps({"files": files}))
    for read, path, user in (
        (read_shots, "ann", ""),
        (read_sources, "ann", ""),
        (read_sources, "", "ann"),
    ):
        mixed, whole = read(tmp_path / path, ReadOptions())
        assert whole.intervals[0].label == "walk" and (whole.user, whole.device) == (user, "")
        np.testing.assert_allclose([i[:2] for i in mixed.intervals], [(0, 4), (4, 12)], atol=1e-6)


def test_sensor_loggers_marks_count_where_no_folder_names_the_label(tmp_path):
    marks = "".join(
        f"{(forms.EPOCH + s) * 10**9},{s},{text}\n"
        for s, text in ((1, "sit"), (5, ""), (6, "walk"), (11, ""))
    )
    for place in ("dated/2023-11-14_23-59-54", "filed/run"):
        export = forms.FORMS["sensor_logger_ios"](tmp_path / "new")
        (export / "Annotation.csv").write_text(f"time,seconds_elapsed,text\n{marks}")
        (tmp_path / place).parent.mkdir()
        export.rename(tmp_path / place)
    for path in ("dated", "filed/run"):
        assert_labelled(read_shots(tmp_path / path, ReadOptions())[0])
    assert [i.label for i in read_shots(tmp_path / "filed", ReadOptions())[0].intervals] == ["run"]


@pytest.mark.parametrize(
    "spans", [[(11_000, 12_000)], [(0, 14_400), (14_400, 18_000)], [(45_000, 45_900)]]
)
@pytest.mark.parametrize("clock_s", [0, forms.EPOCH])
def test_times_of_some_hours_are_seconds(spans, clock_s):
    table = pd.DataFrame({"time": clock_s + np.arange(0, 50_000, 10), "level": np.arange(5000) % 7})
    labels = pd.DataFrame([(*own, f"at {own[0]}") for own in spans], columns=COLUMNS)
    (found,) = ms.read_recordings(table, read=ReadOptions(labels=labels, time_unit="s"))
    assert [interval[:2] for interval in found.intervals] == spans


@pytest.mark.parametrize("clock", ["days", "unix"])
def test_a_spreadsheets_dates_are_still_dates(tmp_path, clock):
    days = [(25_569 + (forms.EPOCH + s) / 86_400) for s in (forms.stamps(), 1, 5, 6, 11)]
    table = forms.plain().assign(time=days[0] if clock == "days" else forms.EPOCH + forms.stamps())
    labels = pd.DataFrame([(*days[1:3], "sit"), (*days[3:], "walk")], columns=COLUMNS)
    assert_labelled(ms.read_recordings(table, read=ReadOptions(labels=labels))[0])


@pytest.mark.parametrize("name", ["NA", "N/A"])
def test_a_label_that_looks_missing_is_kept_until_it_is_dropped(tmp_path, name):
    table = forms.plain().assign(label=np.repeat([name, "walk"], 300))
    path = simulate.write(tmp_path / "r.csv", table)

    def labels(**options):
        return [i.label for i in ms.read_recordings(path, ReadOptions(**options))[0].intervals]

    with pytest.warns(InputWarning, match=f"{name} is read as a class"):
        assert labels() == [name, "walk"]
    assert labels(label_names={name: name}) == [name, "walk"]
    assert labels(drop_labels=[name]) == ["walk"]


def linking(**origins):
    """The labels, a second earlier, in a document that links these files."""
    links = "".join(
        f'<LINKED_FILE_DESCRIPTOR LINK_URL="file:///d/{name}.csv" TIME_ORIGIN="{ms}"/>'
        for name, ms in origins.items()
    )
    video = '<MEDIA_DESCRIPTOR MEDIA_URL="file:///d/r.mp4" TIME_ORIGIN="7000"/>'
    earlier = re.sub(r'VALUE="(\d+)"', lambda match: f'VALUE="{int(match[1]) - 1000}"', EAF)
    return earlier.replace("<TIME_ORDER>", f"<HEADER>{video}{links}</HEADER><TIME_ORDER>")


def test_elans_offset_of_the_sensors_file_is_added(tmp_path):
    assert_labelled(labelled(tmp_path, "e.eaf", linking(other=3000, r=1000)))
    assert_labelled(labelled(tmp_path, "e.eaf", linking(r_acc=1000, r_gyro=1000)))
    with pytest.warns(InputWarning, match="taken to be 1 s"):
        assert_labelled(labelled(tmp_path, "e.eaf", linking(renamed=1000)))
    with pytest.warns(InputWarning, match=r"r\.mp4 by 7 s.*taken to be 0 s"):
        assert labelled(tmp_path, "e.eaf", linking()).intervals[0][:2] == (0, 4)


def test_a_tier_that_refers_to_another_has_its_times(tmp_path):
    text = re.sub(r'TIME_SLOT_REF1="(\d+)"', r'ANNOTATION_ID="a\1" \g<0>', EAF)
    child = lines(
        '<ANNOTATION><REF_ANNOTATION ANNOTATION_ID="b{a}" ANNOTATION_REF="a{a}">'
        "<ANNOTATION_VALUE>slow {label}</ANNOTATION_VALUE></REF_ANNOTATION></ANNOTATION>"
    )
    text = text.replace("</ANNOTATION_D", f'<TIER TIER_ID="how">{child}</TIER></ANNOTATION_D')
    assert_labelled(labelled(tmp_path, "e.eaf", text))
    expected = tuple((a, b, f"slow {label}") for a, b, label in SPANS)
    assert labelled(tmp_path, "e.eaf", text, tier="how").intervals == expected
    assert labelled(tmp_path, "e.eaf", re.sub(">(sit|walk)<", "><", text)).intervals == expected


def test_label_studios_numbers_that_may_be_rows_give_a_warning(tmp_path):
    table = forms.plain().assign(time=20 * np.arange(600))
    with pytest.warns(InputWarning, match="timeColumn"):
        labelled(tmp_path, "e.json", tasks(lambda s: 50 * s), table)
    assert_labelled(labelled(tmp_path, "e.json", tasks(lambda s: 1000 * s), table))


def test_fuzzed_labels_give_a_result_or_our_error(tmp_path, capped):
    random, table = np.random.default_rng(0), forms.plain()[::5]
    for name in [*EXPORTS] * 15:
        (tmp_path / name).write_bytes(mutated(EXPORTS[name].encode(), random))
        with capped(), warnings.catch_warnings(action="ignore", category=InputWarning):
            found = ms.inspect(table, read=ReadOptions(labels=tmp_path / name))
            json.dumps(found, allow_nan=False)
