/*
 * What instances tell each other about the feed. The rows themselves travel as ordinary writes, and
 * notes keep their order among those.
 */
import { isRecord, type Peers } from '../../adapter-api.js';
import { type Coverage, isCoverage } from './coverage.js';

/** Sent by the leader once it has forwarded every commit from before the start of a round. */
export interface Heartbeat {
  readonly kind: 'beat';
  /** The leader's id. It is new for each slot, so a different id means a gap. */
  readonly holder: string;
  /** How many times the leader has read the schema. */
  readonly schema: number;
  readonly number: number;
  /** The number of the last heartbeat that was on the bus when the round began, or 0. */
  readonly after: number;
  /** By follower id, the number of its last request from before the round began. */
  readonly answers: Readonly<Record<string, number>>;
  /** Sent only when it has changed or a follower asked for it. */
  readonly coverage?: Coverage;
}

/** A follower asks for a round now. */
export interface HeartbeatRequest {
  readonly kind: 'question';
  readonly follower: string;
  readonly number: number;
  readonly needsCoverage: boolean;
}

/** The leader has released the slot. */
export interface Farewell {
  readonly kind: 'farewell';
  readonly holder: string;
}

export type FeedNote = Heartbeat | HeartbeatRequest | Farewell;

/** The notes about one slot. Other protocol versions are ignored, so they confirm nothing. */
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
