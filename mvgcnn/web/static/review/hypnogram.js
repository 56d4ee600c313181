// All epochs of the results, and the labels that a person has given them.
//
// An epoch is named by its row. Its labels are a list of pieces [onset, duration, state]: none, or
// one, or several if the epochs have moved since they were labelled. A piece that was labelled in a
// blind check has a fourth entry: the state that it got there.

export const UNSCORED = "unscored";

const SLACK_S = 0.002;
const NEARLY_ALL = 0.75; // as in `ManualScoring.labels_at`

export class Hypnogram {
  constructor(content) {
    Object.assign(this, content, content.texts);
    this.states = new Map(Object.entries(content.states));
    this.count = this.state.length;
    this.recordings = runsOf(this.recording);
    this.subjects = runsOf(this.subject);
    this.setPieces(content.pieces);
  }

  /** Take the server's list of [row, onset, duration, state]. */
  setPieces(list) {
    this.pieces = Array.from({ length: this.count }, () => []);
    for (const [row, ...piece] of list) this.pieces[row].push(piece);
    this.labels = this.pieces.map((_, row) => this.#mainLabel(row));
  }

  /** Give the rows from `first` on these lists of pieces. */
  change(first, lists) {
    lists.forEach((pieces, index) => {
      this.pieces[first + index] = pieces;
      this.labels[first + index] = this.#mainLabel(first + index);
    });
  }

  /** The person's label that fills nearly all of an epoch, as fine-tuning demands. */
  #mainLabel(row) {
    if (!this.pieces[row].length) return null;
    const seconds = new Map();
    for (const [, duration, state] of this.pieces[row]) {
      seconds.set(state, (seconds.get(state) ?? 0) + duration);
    }
    const [state, longest] = [...seconds].sort((a, b) => b[1] - a[1])[0];
    return longest > NEARLY_ALL * this.duration[row] + SLACK_S ? state : null;
  }

  /** What the person said of it in a blind check, if it was in one. */
  blindState(row) {
    return this.pieces[row].find((piece) => piece[3])?.[3];
  }

  /** The state that the network gave it, if smoothing has put another in its place. */
  overruledState(row) {
    return this.rawState && this.rawState[row] !== this.state[row] ? this.rawState[row] : null;
  }

  isPartlyLabelled(row) {
    return this.pieces[row].some(([, duration]) => duration < this.duration[row] - SLACK_S);
  }

  /** The person's label, else the model's state. */
  corrected(row) {
    return this.labels[row] ?? this.state[row];
  }

  title(state) {
    return this.states.get(state)?.title ?? state;
  }

  colour(state) {
    return this.states.get(state)?.colour ?? "#999933";
  }

  recordingOf(row) {
    return this.recordings.find(({ stop }) => row < stop);
  }

  subjectOf(row) {
    return this.subjects.find(({ stop }) => row < stop);
  }

  /** Why the model's state should not be trusted; "" if there is no reason. */
  doubtOf(row) {
    if (this.state[row] === UNSCORED) return `Not scored: ${this.reason[row] || "no reason given"}`;
    const isUnsure = this.confidence[row] < this.reviewBelow;
    const reasons = [this.doubt[row], isUnsure && `confidence below ${this.reviewBelow}`];
    return reasons.some(Boolean) ? `Doubtful: ${reasons.filter(Boolean).join("; ")}` : "";
  }

  /** Whether it is doubtful and not labelled yet. An unscored stretch counts once. */
  needsReview(row) {
    if (this.labels[row]) return false;
    if (this.state[row] === UNSCORED) return this.state[row - 1] !== UNSCORED;
    return this.doubt[row] !== "" || this.confidence[row] < this.reviewBelow;
  }

  isTransition(row) {
    const follows = this.recording[row] === this.recording[row - 1];
    return follows && this.corrected(row) !== this.corrected(row - 1);
  }

  /** The next row in the direction `step` for which `fits` holds; null if there is none. */
  find(from, step, fits) {
    for (let row = from + step; row >= 0 && row < this.count; row += step) {
      if (fits(row)) return row;
    }
    return null;
  }
}

/** The name, first row and end of each run of one name. */
function runsOf(names) {
  const runs = [];
  names.forEach((name, row) => {
    if (name !== names[row - 1]) runs.push({ name, first: row });
    runs.at(-1).stop = row + 1;
  });
  return runs;
}
