// The types that the page's modules share. Units are the library's: s, m/s² and rad/s.

/** Time, acceleration with gravity along x, y and z, and with a gyroscope the rate of turn. */
type Sample = number[];
type Kind = "activities" | "gestures";
/** A signature's inputs or outputs, by name. docs/live.md describes them. */
type Arrays = Record<string, Float32Array | Int32Array>;

/** An entry of site.json: a live file's metadata, and what app/bundle.py adds to it. */
type Metadata = {
  file: string;
  integrity: string;
  kind: Kind;
  /** The names of the file's first classes. The rest are free for the person to name. */
  named: string[];
  classes: string[];
  /** Its keys are the named classes that have rings. */
  counted: Record<string, boolean>;
  channels: string[];
  forms: string[];
  wearings: string[];
  checksum: string;
} & Record<
  | "rate_hz"
  | "window_samples"
  | "step_samples"
  | "state_size"
  | "end_steps"
  | "take_samples"
  | "max_shots"
  | "max_rings"
  | "ring_size",
  number
>;
/** A row of the plan. With 0 repetitions, any set counts. */
type Planned = { label: string; sets: number; repetitions: number };

/** One example. Its `repetitions` are -1 if the person gave no count, and 0 if it is timed. */
type Take = {
  id: string;
  kind: Kind;
  label: string;
  made_ms: number;
  repetitions: number;
  samples: Sample[];
};
/** What the file made of a take. `key` holds all that this depends on. */
type Learned = { id: string; key: string; outputs: Arrays };

/** In an entry, its times are seconds from the set's start. */
type Repetition = { form: string } & Record<
  "number" | "start_s" | "end_s" | "tempo" | "range" | "likeness",
  number
>;
/** One row of the history: a set, a timed bout, whose `repetitions` are null, or a gesture. */
type Entry = {
  id: string;
  kind: Kind;
  label: string;
  /** The name of the file that was replayed, if any, with the time of that replay. */
  replay: string;
  unix_s: number;
  /** How far local time was ahead of UTC. */
  ahead_s: number;
  seconds: number;
  repetitions: number | null;
  confidence: number;
  unsure: boolean;
  /** Sets that share this were measured against the same examples. */
  examples: string;
  /** The repetitions that were measured, which may be fewer or more than the count. */
  each: Repetition[];
};

/** The records in each of the database's stores. Each is stored with a `version`. */
type Tables = { takes: Take; learned: Learned; entries: Entry; migrated: { id: string } };
/** Records to put, and the ids of those to delete. */
type Changes = { [Name in keyof Tables]?: (Tables[Name] | string)[] };

/** One step's outputs, and the time at its end. `isEnding` if it lies past the last sample. */
type Step = { outputs: Arrays; time: number; isEnding: boolean };
/** What the file says of a window or a motion. `labels` is the label set, the likeliest first. */
type Answer = {
  start: number;
  end: number;
  labels: string[];
  confidence: number;
  unfamiliar: boolean;
  wearing: string;
};
/** What is under way. `label` is empty before the first answer. */
type Present = { label: string; unknown: boolean; unsure: boolean; count: number; time: number };

type SourceState =
  | "waiting"
  | "sensing"
  | "replaying"
  | "locked"
  | "denied"
  | "absent"
  | "silent"
  | "insecure";
/** `gap` is told whether the samples were cut off, or came to their proper end. */
type Listener = { sample(sample: Sample): void; gap(isCut: boolean): void; changed(): void };
