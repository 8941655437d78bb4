import { randomUUID } from 'node:crypto';
import type { Coverage } from './coverage.js';
import type { Channel, FeedNote } from './notes.js';

/** Tells the other instances how far this one's feed has come, for as long as it has one slot. */
export class Leader {
  readonly id = randomUUID();
  private schema = 0;
  private coverage: Coverage | undefined;
  private isCoverageDue = false;
  private lastSaid = 0;
  private lastHeard = 0;
  private questions = new Map<string, number>();

  /** @param hurry - Asks for a round. */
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
    this.questions.set(note.follower, note.number);
    this.isCoverageDue ||= note.needsCoverage;
    this.hurry();
  }

  /** What it returns says the round's beat. */
  beginRound(): () => void {
    const after = this.lastHeard;
    const answers = Object.fromEntries(this.questions);
    this.questions = new Map();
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
