// Tracks the phone's orientation on the body from past windows only, as the library does live.

export class Wearing {
  #now = 0;

  /** @param {WearingRule} rule @param {string[]} channels */
  constructor(rule, channels) {
    this.rule = rule;
    this.names = Object.keys(rule.signs);
    this.signs = Object.values(rule.signs);
    const sensor = channels.includes("acc_x") ? "acc" : "gyro";
    this.motionChannels = [..."xyz"].map((axis) => channels.indexOf(`${sensor}_${axis}`));
    /** The cost of the best Viterbi path that ends in each orientation. */
    this.totals = this.names.map((_, i) => (i ? rule.start : 0));
  }

  get name() {
    return this.names[this.#now];
  }

  /** @param {number[][]} rows */
  undo(rows, wearing = this.#now) {
    return rows.map((row) => row.map((x, channel) => x * this.signs[wearing][channel]));
  }

  /**
   * Scores a window in every orientation, if it holds motion.
   * @param {number[][]} rows
   * @param {(rows: number[][]) => Promise<Record<string, Float32Array>>} assess
   */
  async follow(rows, assess) {
    if (!this.#moves(rows)) return;
    const { good, bad, plausible, change, turned, mirrored } = this.rule;
    const tried = [];
    for (const i of this.names.keys()) {
      const { probabilities, unfamiliar, limits } = await assess(this.undo(rows, i));
      const fit = Math.min(Math.max(unfamiliar[0], good), Math.max(bad, limits[1]));
      const label = probabilities.indexOf(Math.max(...probabilities));
      tried.push({ score: unfamiliar[0], fit, label });
    }
    const [given, least] = [tried[0], Math.min(...this.totals)];
    this.totals = tried.map(({ fit, label }, i) => {
      const isOtherClass = given.score < plausible && label !== given.label;
      const penalty = i && (this.names[i].startsWith("mirrored") ? mirrored : turned);
      const cost = (isOtherClass ? Math.max(fit, given.fit) : fit) + penalty;
      return Math.min(this.totals[i] - least, change) + cost;
    });
    this.#now = this.totals.indexOf(Math.min(...this.totals));
  }

  /** @param {number[][]} rows */
  #moves(rows) {
    const means = this.motionChannels.map(
      (c) => rows.reduce((sum, row) => sum + row[c], 0) / rows.length,
    );
    const far = rows.filter(
      (row) =>
        Math.hypot(...this.motionChannels.map((c, i) => row[c] - means[i])) > this.rule.moving,
    );
    return far.length > rows.length / 2;
  }
}
