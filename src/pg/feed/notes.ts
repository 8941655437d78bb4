/*
 * What instances tell each other about the feed. The rows themselves travel as ordinary writes, and
 * notes keep their order among those.
 */
import { isRecord } from '../../core/options/checks.js';
import type { Peers } from '../../core/ports/cache-database.js';
import { type Coverage, isCoverage } from './coverage.js';

/** The holder has sent all that was committed before one of its rounds began. */
export interface Heartbeat {
  readonly kind: 'beat';
  /** New with each slot, so that a change of it is a gap. */
  readonly holder: string;
  /** Counts the holder's readings of the schema. */
  readonly schema: number;
  readonly number: number;
  /** The last beat that was on the bus when the round began, or 0. */
  readonly after: number;
  /** By follower, its last question from before the round. */
  readonly answers: Readonly<Record<string, number>>;
  /** Only when it is new or asked for. */
  readonly coverage?: Coverage;
}

/** A follower asks for a round now. */
export interface HeartbeatRequest {
  readonly kind: 'question';
  readonly follower: string;
  readonly number: number;
  readonly needsCoverage: boolean;
}

/** The holder has let go of the slot. */
export interface Farewell {
  readonly kind: 'farewell';
  readonly holder: string;
}

export type FeedNote = Heartbeat | HeartbeatRequest | Farewell;

/** The notes about one slot. Those of another version count as silence, which nobody trusts. */
export class Channel {
  private readonly topic: string;

  constructor(
    private readonly peers: Peers,
    slot: string,
  ) {
    this.topic = `feed/1/${slot}`;
  }

  say(note: FeedNote): void {
    this.peers.send({ topic: this.topic, ...note });
  }

  listen(listener: (note: FeedNote, sentAfter: number) => void): void {
    this.peers.listen((note, sentAfter) => {
      if (isRecord(note) && note.topic === this.topic && isNote(note)) listener(note, sentAfter);
    });
  }
}

function isNote(note: Record<string, unknown>): note is Record<string, unknown> & FeedNote {
  const areNumbers = (...values: unknown[]): boolean => values.every(Number.isSafeInteger);
  if (note.kind === 'question') return typeof note.follower === 'string' && areNumbers(note.number);
  if (typeof note.holder !== 'string') return false;
  return (
    note.kind === 'farewell' ||
    (note.kind === 'beat' &&
      areNumbers(note.schema, note.number, note.after) &&
      isRecord(note.answers) &&
      (note.coverage === undefined || isCoverage(note.coverage)))
  );
}
