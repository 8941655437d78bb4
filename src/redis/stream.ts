import { APPEND, MARK, PAYLOAD, PROVE } from './bus-scripts.js';
import { Primary } from './primary.js';
import { list, text, unexpectedReply } from './replies.js';
import { keyOf, type RedisTarget } from './target.js';

const READ_COUNT = 200;
const ANSWER_MS = 2000;
const ENTRY_ID = /^\d+-\d+$/;
const NOWHERE = '';
const SEVERAL = '*';

export interface StreamEntry {
  readonly id: string;
  readonly field: string;
  readonly value: string;
}

/** What a primary that takes writes has said about the entries after a place. */
export interface Proof {
  /** When it held, by `performance.now()`. */
  readonly at: number;
  /** Entries may have been missed. The only one given is then a new place to read on from. */
  readonly isGap: boolean;
  readonly entries: readonly StreamEntry[];
  readonly isComplete: boolean;
}

/** A namespace's stream: its commands, their replies, and which primary they came from. */
export class Stream {
  private readonly key: string;
  private readonly proofKey: string;
  private readonly primary: Primary<'reader' | 'writer'>;
  /** The identity of the primary of the last proof. */
  private readFrom = NOWHERE;
  /** The identity of the primary that has taken our payloads. Any other may lack some of them. */
  private sentTo = NOWHERE;

  constructor(
    target: RedisTarget,
    private readonly maxLength: number,
  ) {
    this.key = keyOf(target, 'bus');
    this.proofKey = keyOf(target, 'bus:proof');
    this.primary = new Primary(target, 'bus', ['reader', 'writer']);
  }

  async append(field: string, value: string): Promise<void> {
    const args = [String(this.maxLength), field, value];
    const primary = await this.primary.call('writer', ANSWER_MS, async (client) => {
      const { primary, reply } = await APPEND.run(client, [this.key], args);
      text(reply, ENTRY_ID);
      return primary;
    });
    if (field === PAYLOAD) this.noteSentTo(primary);
    if (this.readFrom !== NOWHERE && primary !== this.readFrom) this.primary.renew();
  }

  /**
   * Reads without waiting, in one atomic step with a write and a look at the server's identity.
   * @param maxAgeMs - How old the Sentinels' word on the primary may be.
   */
  async prove(position: string, maxAgeMs: number): Promise<Proof> {
    const at = await this.primary.vouch(maxAgeMs);
    const { readFrom, sentTo } = this;
    const args = [String(this.maxLength), String(READ_COUNT), position, readFrom, sentTo];
    // What is sent while the proof is under way is for the next one to judge.
    this.sentTo = NOWHERE;
    try {
      const { primary, ...read } = await this.primary.call('reader', ANSWER_MS, async (client) => {
        const { primary, reply } = await PROVE.run(client, [this.key, this.proofKey], args);
        return { primary, ...readOf(reply, position) };
      });
      this.readFrom = primary;
      if (sentTo === primary) this.noteSentTo(primary);
      return { at, ...read };
    } catch (error) {
      this.noteSentTo(sentTo);
      throw error;
    }
  }

  /**
   * Waits for entries, which proves nothing. Gives nothing if the entry at `position` is gone.
   * That is looked at last, so it held for the read.
   */
  waitFor(position: string, blockMs: number): Promise<StreamEntry[] | undefined> {
    const { key } = this;
    return this.primary.call('reader', blockMs + ANSWER_MS, async (client) => {
      const [streams, anchor] = await Promise.all([
        client.xread('COUNT', READ_COUNT, 'BLOCK', blockMs, 'STREAMS', key, position),
        client.xrange(key, position, position),
      ]);
      if (entriesOf(anchor).length === 0) return undefined;
      return streams === null ? [] : entriesOf(list(list(streams, 1)[0], 2)[1]);
    });
  }

  close(): void {
    this.primary.close();
  }

  private noteSentTo(primary: string): void {
    if (primary === NOWHERE || primary === this.sentTo) return;
    this.sentTo = this.sentTo === NOWHERE ? primary : SEVERAL;
  }
}

function readOf(reply: unknown, position: string): Omit<Proof, 'at'> {
  if (typeof reply === 'string') {
    const mark = { id: text(reply, ENTRY_ID), field: MARK, value: '' };
    return { isGap: true, entries: [mark], isComplete: true };
  }
  const [anchor, ...entries] = entriesOf(reply);
  if (anchor?.id !== position) throw unexpectedReply();
  return { isGap: false, entries, isComplete: 1 + entries.length < READ_COUNT };
}

function entriesOf(reply: unknown): StreamEntry[] {
  return list(reply).map((entry) => {
    const [id, fields] = list(entry, 2);
    const [field, value] = list(fields);
    return { id: text(id, ENTRY_ID), field: text(field), value: text(value) };
  });
}
