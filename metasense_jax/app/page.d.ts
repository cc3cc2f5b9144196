// The types that the page's modules share. Units are the library's: s, m/s² and rad/s.

/** Time, acceleration with gravity along x, y and z, and with a gyroscope the rate of turn. */
type Sample = number[];
/** One recorded example. */
type Take = { label: string; samples: Sample[] };
/** A window for the model, without times, and the stretch of time that it stands for. */
type Cut = { start: number; end: number; rows: number[][] };
type Shot = { label: string; rows: number[][] };
type Cutter = { push(sample: Sample): Cut[]; end(): Cut[] };

type SourceState =
  | "waiting"
  | "sensing"
  | "replaying"
  | "locked"
  | "denied"
  | "absent"
  | "silent"
  | "insecure";
type Listener = { sample(sample: Sample): void; gap(): void; changed(): void };

/** The fields of `Spotting` in core/settings.py. */
type Spotting = Record<
  | "memory_s"
  | "lever"
  | "moving"
  | "peak"
  | "away"
  | "rest_s"
  | "hold_s"
  | "margin_s"
  | "shortest_s"
  | "longest_s",
  number
>;

/** The fields of `WearingSearch` in core/settings.py, and the channels' signs in each wearing. */
type WearingRule = { signs: Record<string, number[]> } & Record<
  "moving" | "good" | "bad" | "plausible" | "turned" | "mirrored" | "start" | "change",
  number
>;

/** An entry of site.json: a file's metadata, and what app/site.py adds to it. */
type Metadata = {
  file: string;
  kind: "activities" | "gestures";
  /** Of the file's first classes. The rest are free for the person to name. */
  named: string[];
  /** The model's own, which `adapt` must be given again. */
  shots: Shot[];
  needs_gyroscope: boolean;
  classes: string[];
  channels: string[];
  rate_hz: number;
  window_samples: number;
  max_shots: number;
  spotting?: Spotting;
  wearing?: WearingRule;
};

/** What the file says of one cut. `labels` is the label set, the most probable first. */
type Answer = {
  start: number;
  end: number;
  labels: string[];
  confidence: number;
  unfamiliar: boolean;
  wearing: string;
};
/** A bout, or one gesture. The label is null for something else. */
type Entry = { label: string | null; start: number; end: number };
