import { randomUUID } from 'node:crypto';
import type { Coverage } from './coverage.js';
import type { Channel, FeedNote, Heartbeat } from './notes.js';
import type { FlushCause } from './replication-session.js';

/** After so long without a beat, the slot may be free. */
const SILENCE_MS = 1000;
/** Beats and questions that are older than this many are of no use to a lease any more. */
const REMEMBERED = 256;

export interface FollowerOwner {
  /** All that was cached must go. The coverage follows in `covers`. */
  learned(coverage: undefined, cause: FlushCause): void;
  covers(coverage: Coverage): void;
  /** All that was committed before this `performance.now()` has counted. */
  confirmed(since: number): void;
  vacated(): void;
}

/** Moments on this instance's clock, by the number of a note. */
class Moments extends Map<number, number> {
  /** A note that comes twice was on the bus the first time. */
  note(number: number, moment: number): void {
    if (!this.has(number)) this.set(number, moment);
    if (this.size > REMEMBERED) this.delete(this.keys().next().value as number);
  }
}

/**
 * Trusts the instance that holds the feed. No clocks are compared: a beat's round began after an
 * earlier beat or a question was on the bus, and this instance knows a moment at which that was not.
 */
export class Follower {
  private readonly id = randomUUID();
  private readonly questions = new Moments();
  private beats = new Moments();
  private lastAsked = 0;
  private last: Heartbeat | undefined;
  private heardAt = -Infinity;
  private hasCoverage = false;

  constructor(
    private readonly channel: Channel,
    private readonly owner: FollowerOwner,
  ) {}

  get hearsHolder(): boolean {
    return performance.now() - this.heardAt < SILENCE_MS;
  }

  ask(): void {
    const number = ++this.lastAsked;
    this.questions.note(number, performance.now());
    const needsCoverage = !this.hasCoverage;
    this.channel.say({ kind: 'question', follower: this.id, number, needsCoverage });
  }

  /** Whatever it hears next follows a gap. */
  reset(): void {
    this.last = undefined;
    this.heardAt = -Infinity;
    this.hasCoverage = false;
  }

  hear(note: FeedNote, sentAfter: number): void {
    if (note.kind === 'beat') return this.hearBeat(note, sentAfter);
    if (note.kind !== 'farewell' || note.holder !== this.last?.holder) return;
    this.reset();
    this.owner.vacated();
  }

  private hearBeat(beat: Heartbeat, sentAfter: number): void {
    const isNewHolder = beat.holder !== this.last?.holder;
    const isNews = isNewHolder || beat.schema !== this.last?.schema;
    this.last = beat;
    this.heardAt = performance.now();
    if (isNewHolder) this.beats = new Moments();
    this.beats.note(beat.number, sentAfter);
    if (isNews) {
      this.hasCoverage = false;
      this.owner.learned(undefined, isNewHolder ? 'resync' : 'dependency');
    }
    if (beat.coverage && !this.hasCoverage) {
      this.hasCoverage = true;
      this.owner.covers(beat.coverage);
    }
    const since = Math.max(
      this.beats.get(beat.after) ?? -Infinity,
      this.questions.get(beat.answers[this.id] ?? 0) ?? -Infinity,
    );
    if (this.hasCoverage && since > -Infinity) this.owner.confirmed(since);
    else this.ask();
  }
}
