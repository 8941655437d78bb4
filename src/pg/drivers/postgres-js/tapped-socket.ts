import type { Socket } from 'node:net';
import { runOutside, waitBriefly } from '../../../adapter-api.js';
import { ASIDE_MS, HoldQueue } from '../holds.js';
import type { AnyFunction } from '../patches.js';
import { whenDue } from '../yield.js';
import { Aside } from './aside.js';
import { endOf, simpleQuery } from './messages.js';

/** Version 4 reads into one buffer, and has that handed to `ondata` in place of a `data` event. */
type DriverSocket = Socket & { shared?: boolean; ondata?: (chunk: Buffer) => void };

const TAPPED_METHODS = ['write', 'emit', 'end', 'destroy'] as const;

export interface SocketObserver {
  /** Until then, the socket is only listened to. */
  readonly isClaimed: boolean;
  /** The driver has written this. Returns whether the observer sends it on. */
  written(chunk: unknown): boolean;
  /** A whole message has come. Returns whether the driver must not have it until more has. */
  hear(bytes: Buffer, start: number, end: number): boolean;
  /** The driver may be told nothing more. */
  interrupted(isBroken: boolean): void;
  closed(): void;
  /** One of these has thrown, and from here on the socket is left alone. */
  broke(error: unknown): void;
}

/** Stands between a driver and its socket, above any TLS. The driver gets only whole messages. */
export class TappedSocket {
  readonly requests = new HoldQueue('requestHeld');
  readonly results = new HoldQueue('resultHeld');
  private aside: Aside | undefined;
  private readonly toDriver: (chunk: Buffer) => unknown;
  private readonly toServer: AnyFunction;
  /** Bytes that the observer or the driver has yet to get, with how many of them each has had. */
  private parts: Buffer[] = [];
  private heard = 0;
  private passed = 0;
  /** How many more bytes the last message in `parts` needs. */
  private missing = 0;
  private replies: Buffer[] = [];
  private isDetached = false;

  constructor(
    private readonly socket: DriverSocket,
    private readonly observer: SocketObserver,
  ) {
    const methods = socket as unknown as Record<(typeof TAPPED_METHODS)[number], AnyFunction>;
    const { write, emit } = methods;
    const ondata = socket.shared ? socket.ondata : undefined;
    this.toServer = write.bind(socket);
    this.toDriver = ondata ?? ((chunk) => emit.call(socket, 'data', chunk));
    if (ondata) socket.ondata = this.receive.bind(this);
    const tappedWrite: AnyFunction = (...args) => {
      if (!this.guard(() => observer.written(args[0]))) return this.toServer(...args);
      // An empty write calls back once the others are out, and tells of backpressure.
      if (typeof args.at(-1) === 'function')
        this.requests.pass(() => this.toServer('', args.at(-1)));
      return !socket.writableNeedDrain;
    };
    const tappedEmit: AnyFunction = (...args) => {
      const [event, chunk] = args;
      if (event === 'data' && Buffer.isBuffer(chunk)) return (this.receive(chunk), true);
      if (event !== 'end' && event !== 'error' && event !== 'close')
        return emit.apply(socket, args);
      this.lose(event);
      if (!this.results.isHolding) return emit.apply(socket, args);
      this.results.pass(() => emit.apply(socket, args));
      return true;
    };
    methods.write = tappedWrite;
    methods.emit = tappedEmit;
    for (const name of ['end', 'destroy'] as const) {
      const method = methods[name];
      const tapped: AnyFunction = (...args) => {
        this.guard(() => observer.interrupted(name === 'destroy' && !!args[0]));
        if (name === 'destroy') return method.apply(socket, args);
        this.requests.pass(() => method.apply(socket, args));
        return socket;
      };
      methods[name] = tapped;
    }
  }

  send(bytes: Buffer): void {
    this.requests.pass(() => this.socket.writable && this.toServer(bytes));
  }

  /** As `WatchedConnection.sendAside`, with nothing in flight. */
  sendAside(text: string): Promise<void> | undefined {
    if (this.aside || this.parts.length > 0 || !this.socket.writable) return undefined;
    this.aside = new Aside();
    this.send(simpleQuery(text));
    return waitBriefly(this.aside.answered.promise, ASIDE_MS);
  }

  /** Gives the driver these messages as the server's: soon, and before any that the server sends. */
  reply(bytes: Buffer): void {
    if (this.replies.push(bytes) === 1) void whenDue().then(() => this.playReplies());
  }

  private playReplies(): void {
    while (this.replies.length > 0) this.pass(this.replies.shift() as Buffer);
  }

  private receive(received: Buffer): void {
    const chunk = this.aside?.filter(received) ?? received;
    if (this.aside?.isAnswered) this.aside = undefined;
    if (this.isDetached) return void this.toDriver(chunk);
    this.playReplies();
    const { observer } = this;
    if (this.missing > chunk.length) {
      this.missing -= chunk.length;
      this.parts.push(this.keep(chunk));
      if (observer.isClaimed) return;
      // A socket that is only listened to, such as a relay's, has had all before this.
      this.passed += chunk.length;
      return this.pass(chunk);
    }
    const bytes = this.parts.length === 0 ? chunk : Buffer.concat([...this.parts, chunk]);
    let [at, free] = [this.heard, 0];
    this.guard(() => {
      for (let end = endOf(bytes, at); end <= bytes.length; end = endOf(bytes, (at = end)))
        if (!observer.hear(bytes, at, end)) free = end;
    });
    if (this.isDetached) at = free = bytes.length;
    const from = this.passed;
    const to = observer.isClaimed ? Math.max(from, free) : bytes.length;
    this.parts = free === bytes.length ? [] : [this.keep(bytes.subarray(free))];
    [this.heard, this.passed] = [at - free, to - free];
    this.missing = at === bytes.length ? 0 : endOf(bytes, at) - bytes.length;
    if (to > from) this.pass(bytes.subarray(from, to));
  }

  private lose(event: string): void {
    this.aside?.answered.resolve();
    this.playReplies();
    // The server's last words say why.
    const rest = Buffer.concat(this.parts.splice(0)).subarray(this.passed);
    this.heard = this.passed = this.missing = 0;
    this.guard(() => this.observer.interrupted(true));
    if (rest.length > 0) this.pass(rest);
    if (event !== 'close') return;
    this.guard(() => this.observer.closed());
    // Early releases of version 3.4 connect the same socket again.
    for (const name of TAPPED_METHODS) Reflect.deleteProperty(this.socket, name);
  }

  /** A socket has the context of whoever opened it, whose load or cover is not that of the driver's own queries. */
  private pass(bytes: Buffer): void {
    const kept = this.results.isHolding ? this.keep(bytes) : bytes;
    this.results.pass(() => runOutside(() => this.toDriver(kept)));
  }

  private keep(bytes: Buffer): Buffer {
    return this.socket.shared ? Buffer.from(bytes) : bytes;
  }

  private guard<T>(work: () => T): T | undefined {
    try {
      return this.isDetached ? undefined : work();
    } catch (error) {
      this.isDetached = true;
      return void this.observer.broke(error);
    }
  }
}
