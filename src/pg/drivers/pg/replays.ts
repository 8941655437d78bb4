import type { AsyncResource } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { runOutside } from '../../../adapter-api.js';
import { deliverUncaught } from '../holds.js';
import { copyFields, type RecordedAnswer } from '../recorded-answer.js';
import { whenDue } from '../yield.js';

const READY = { name: 'readyForQuery', status: 'I' };

interface Replay {
  readonly answer: RecordedAnswer;
  /** Undefined if the query has a callback, which brings its own context. */
  readonly caller: AsyncResource | undefined;
  /** The server has been asked for the last message, `readyForQuery`. */
  readonly isPinged: boolean;
}

/** Plays kept answers to a connection's client as the server's own messages, so that `pg` builds each result. */
export class Replays {
  /** While true, a message of the server is waiting, and a new replay could not come before it. */
  isInterrupted = false;
  /** Oldest first. There are several only in pipeline mode. */
  private readonly waiting: Replay[] = [];

  constructor(private readonly connection: object) {}

  add(replay: Replay): void {
    if (this.waiting.push(replay) === 1) void whenDue().then(() => this.playAll());
  }

  /** Plays all that waits, because the server has sent something that must come after it. */
  finish(): void {
    if (this.waiting.length === 0) return;
    this.isInterrupted = true;
    try {
      this.playAll();
    } finally {
      this.isInterrupted = false;
    }
  }

  private playAll(): void {
    for (const replay of this.waiting.splice(0)) {
      const play = (): void => this.play(replay);
      deliverUncaught(() =>
        replay.caller ? replay.caller.runInAsyncScope(play) : runOutside(play),
      );
    }
  }

  private play({ answer: { fields, rows, tag }, isPinged }: Replay): void {
    // Not `connection.emit`, where a tap would take these for the server's.
    const { emit } = EventEmitter.prototype;
    const { connection } = this;
    emit.call(connection, 'rowDescription', { name: 'rowDescription', fields: copyFields(fields) });
    for (const row of rows) emit.call(connection, 'dataRow', { name: 'dataRow', fields: row });
    emit.call(connection, 'commandComplete', { name: 'commandComplete', text: tag });
    if (!isPinged) emit.call(connection, 'readyForQuery', READY);
  }
}
