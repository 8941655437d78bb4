import type { AsyncResource } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { copyFields, type RecordedAnswer } from '../recorded-answer.js';
import { whenDue } from '../yield.js';

const READY = { name: 'readyForQuery', status: 'I' };

interface Replay {
  readonly answer: RecordedAnswer;
  readonly caller: AsyncResource;
}

/** Plays kept answers to a connection's client as the server's own messages, so that `pg` builds each result. */
export class Replays {
  /** While true, a message of the server is waiting, and a new replay could not come before it. */
  isInterrupted = false;
  /** Oldest first. There are several only in pipeline mode. */
  readonly #waiting: Replay[] = [];

  constructor(private readonly connection: object) {}

  add(answer: RecordedAnswer, caller: AsyncResource): void {
    if (this.#waiting.push({ answer, caller }) === 1) void whenDue().then(() => this.#playAll());
  }

  /** Plays all that waits, because the server has sent something that must come after it. */
  finish(): void {
    if (this.#waiting.length === 0) return;
    this.isInterrupted = true;
    try {
      this.#playAll();
    } finally {
      this.isInterrupted = false;
    }
  }

  #playAll(): void {
    for (const { answer, caller } of this.#waiting.splice(0))
      caller.runInAsyncScope(this.#play, this, answer);
  }

  #play({ fields, rows, tag }: RecordedAnswer): void {
    // Not `connection.emit`, where a tap would take these for the server's.
    const { emit } = EventEmitter.prototype;
    const { connection } = this;
    emit.call(connection, 'rowDescription', { name: 'rowDescription', fields: copyFields(fields) });
    for (const row of rows) emit.call(connection, 'dataRow', { name: 'dataRow', fields: row });
    emit.call(connection, 'commandComplete', { name: 'commandComplete', text: tag });
    emit.call(connection, 'readyForQuery', READY);
  }
}
