import { randomUUID } from 'node:crypto';
import type { Coverage } from './coverage.js';
import type { Channel, FeedNote } from './notes.js';

/** Sends the followers heartbeats on this instance's progress, for the lifetime of one slot. */
export class Leader {
  readonly id = randomUUID();
  private schema = 0;
  private coverage: Coverage | undefined;
  private isCoverageDue = false;
  private lastSaid = 0;
  private lastHeard = 0;
  private requests = new Map<string, number>();

  /** @param hurry - Requests an immediate round. */
  constructor(
    private readonly channel: Channel,
    private readonly hurry: () => void,
  ) {}

  learned(coverage: Coverage): void {
    this.schema++;
    this.coverage = coverage;
    this.isCoverageDue = true;
  }

  hear(note: FeedNote): void {
    if (note.kind === 'beat' && note.holder === this.id) this.lastHeard = note.number;
    if (note.kind !== 'question') return;
    this.requests.set(note.follower, note.number);
    this.isCoverageDue ||= note.needsCoverage;
    this.hurry();
  }

  /** Returns a function that sends this round's heartbeat. */
  beginRound(): () => void {
    const after = this.lastHeard;
    const answers = Object.fromEntries(this.requests);
    this.requests = new Map();
    return () => {
      const { id: holder, schema } = this;
      const coverage = this.isCoverageDue ? this.coverage : undefined;
      this.isCoverageDue = false;
      const number = ++this.lastSaid;
      this.channel.say({ kind: 'beat', holder, schema, number, after, answers, coverage });
    };
  }

  leave(): void {
    if (this.lastSaid > 0) this.channel.say({ kind: 'farewell', holder: this.id });
  }
}
