import type { Engine } from '../core/engine.js';
import {
  ASYNC_HIT,
  Lease,
  NO_HIT,
  presentInstant,
  REGULAR_HIT,
  SOURCE_HIT,
} from '../core/loading/leases.js';
import type { WriteMessage } from '../core/ports.js';
import { REASONS } from '../core/reasons/reasons.js';
import { backgroundSleep, defer, waitBriefly } from '../core/support/async.js';
import { NONE } from '../core/support/none.js';
import { guard } from '../core/support/reporter.js';
import type { Outbox } from '../core/writes/outbox.js';
import { namesWrite } from '../core/writes/write.js';
import { Acknowledgements } from './acknowledgements.js';
import { Activity, type BusUse } from './activity.js';
import { BusUnavailable, UNAVAILABLE } from './bus-unavailable.js';
import type { BusConnection, BusReceiver, CacheBus } from './cache-bus.js';
import { OwnIntents, PeerIntents } from './intents.js';
import type { KnownPeers } from './known-peers.js';
import { decodePayload, encodePayload, type Payload, type Signals } from './payload.js';
import { PayloadSender, RETRY_MS } from './payload-sender.js';
import { ReadLease } from './read-lease.js';
import { busTime, OWN_LEASE_MS } from './timing.js';

/** How often an on-demand bus is asked to confirm for sync reads, or to come back. */
const PING_MS = 500;
const WAKE_MS = 1000;

/** What the links of one registry share. */
export interface LinkServices {
  readonly engine: Engine;
  readonly id: string;
  /** Whether writes wait, and async hits need a lease. */
  readonly isStrong: boolean;
  readonly peers: KnownPeers;
}

/**
 * A write that is being sent, and may commit. A reader can see that commit before its writer does. So until the
 * end, what it may touch is neither served nor stored, here or on other instances. Nothing is removed.
 */
export interface WriteIntent {
  /** The statement must not go out before this resolves. */
  readonly heard: Promise<unknown> | undefined;
  /** Call it once, after the write itself. Says whether that needs no `acknowledged`, as the others still hold back. */
  end(): boolean;
}

/** The registry's end of one bus: sends local writes, applies remote ones, and keeps the leases that hits need. */
export class BusLink implements BusReceiver {
  readonly outbox: Outbox;
  /** Whether the last attempt to read the bus worked. */
  connected = false;
  /** How often the caches were emptied because writes may have been missed. */
  resyncs = 0;
  private readonly engine: Engine;
  private readonly sender: PayloadSender;
  /** Valid for `maxStaleness` after each confirmation. Undefined if that sets no bound. */
  private readonly confirmation: Lease | undefined;
  private readonly reading: ReadLease | undefined;
  private readonly writing = new Acknowledgements(this);
  private readonly ownIntents = new OwnIntents();
  private readonly peerIntents: PeerIntents;
  private readonly activity = new Activity(() => this.beat());
  private readonly noteListeners: ((note: unknown, sentAfter: number) => void)[] = [];
  private ownScopes: Set<string> | undefined;
  private connection: BusConnection | undefined;
  private state: 'open' | 'leaving' | 'closed' = 'open';
  private firstContact = defer();
  /** Why the bus is down. Nothing waits for it until it has been heard again. */
  private outage: { readonly error: unknown } | undefined;
  /** Everything published up to this `performance.now()` time has been received. */
  private confirmedAt = -Infinity;

  /** By instance: its last payload that it waits for us to acknowledge. */
  private readonly owedAcks = new Map<string, number>();

  constructor(
    private readonly bus: CacheBus,
    private readonly services: LinkServices,
  ) {
    const engine = (this.engine = services.engine);
    this.confirmation =
      bus.maxStaleness === Infinity
        ? undefined
        : engine.leases.add(bus.isOnDemand ? REGULAR_HIT | SOURCE_HIT : 0);
    this.reading = services.isStrong ? new ReadLease(engine) : undefined;
    this.peerIntents = new PeerIntents(engine);
    this.sender = new PayloadSender(services.id, {
      mayBatch: (): boolean =>
        bus.isOnDemand === true && this.writing.isAlone && services.peers.count === 0,
      signals: (n): Signals => this.nextSignals(n),
      publish: (payload): Promise<void> => this.openOrThrow().publish(payload),
      failed: (error, hasNews): void => {
        if (hasNews || this.state !== 'closed') this.beginOutage(error);
      },
    });
    this.outbox = this.sender.outbox;
    const renewal = (): Promise<void> | undefined => this.awaitRenewal();
    if (this.reading) this.reading.lease.renewal = renewal;
    if (this.confirmation && bus.isOnDemand) this.confirmation.renewal = renewal;
    this.awaitReads();
  }

  get serving(): boolean {
    // An idle instance lets an on-demand bus's confirmation lapse, and gets another when it needs one.
    return this.bus.isOnDemand ? this.outage === undefined : (this.confirmation?.isValid ?? true);
  }

  /** Whether it is down for a fault, and not for a reason that the bus knows. */
  get hasFailed(): boolean {
    return this.outage !== undefined && !(this.outage.error instanceof BusUnavailable);
  }

  get isInUse(): boolean {
    return this.connection !== undefined || !this.bus.isOnDemand;
  }

  /** Set for a bus that is there only for some databases. What was read from others needs none of its leases, and outlives its gaps. */
  get scopes(): Set<string> | undefined {
    return this.ownScopes;
  }

  set scopes(scopes: Set<string> | undefined) {
    // With no lease to ask for, no hit would connect it.
    if (this.confirmation === undefined) return;
    this.ownScopes = scopes;
    this.activity.isScoped = scopes !== undefined;
    for (const lease of [this.confirmation, this.reading?.lease]) if (lease) lease.scopes = scopes;
  }

  get namespace(): string {
    return this.bus.name ?? '';
  }

  /** Resolves when the bus has failed, or hits can be served. An on-demand bus connects only when it is used. */
  async start(): Promise<void> {
    this.state = 'open';
    this.outbox.retries = true;
    if (!this.bus.isOnDemand) this.use('other');
    if (this.connection !== undefined) await this.firstContact.promise;
    await this.reading?.warmedUp;
  }

  /** Connects if need be, so that a registry works even if `start` was never called. */
  use(use: BusUse): void {
    this.open();
    if (this.activity.note(use) && this.needsPing()) this.flush();
  }

  publish(message: WriteMessage): void {
    this.outbox.push(message);
    this.use('write');
  }

  /** What a write must wait for, after it was published, before its result is given out. */
  acknowledged(): Promise<boolean> | undefined {
    if (!this.services.isStrong || this.state === 'closed' || this.writing.isAlone)
      return undefined;
    return this.outage ? this.writing.waitOut() : this.writing.wait();
  }

  /** Where nobody has to be waited for, the intent only goes with the next payload, if there is one before its end. */
  intend(names: readonly string[]): WriteIntent {
    const id = this.ownIntents.begin(names);
    const blocked = new Lease();
    const begunAt = presentInstant();
    this.use('write');
    // An instance that connects after the intent has not heard it, and serves nothing for a lease's time.
    const heard = this.outage
      ? undefined
      : this.acknowledged()?.then((isSent) => isSent && blocked.renew(OWN_LEASE_MS, begunAt));
    const end = (): boolean => {
      if (this.ownIntents.end(id)) this.flush('soon');
      return blocked.isValid;
    };
    return { heard, end };
  }

  /** The payload of a write, for a bus that has another way to send it. */
  payloadOf(names: readonly string[]): string {
    return encodePayload(this.services.id, [
      { writes: [namesWrite(names, 'dependency')], final: true },
    ]);
  }

  send(body: unknown): void {
    this.sender.sendNote(body);
  }

  listen(listener: (note: unknown, sentAfter: number) => void): void {
    this.noteListeners.push(listener);
  }

  flush(when: 'now' | 'soon' = 'now'): void {
    if (this.state !== 'closed') this.sender.flush(when);
  }

  /** Why it is down, if it is. */
  failure(): string | undefined {
    const { error } = this.outage ?? {};
    if (this.state === 'closed') return 'The registry is closed.';
    if (error instanceof BusUnavailable) return error.message;
    if (this.outbox.failures > 0 && this.connected) return 'Writes cannot be sent.';
    if (this.outage || (!this.connected && !this.bus.isOnDemand))
      return 'The bus cannot be read, or takes no writes.';
    return this.serving
      ? undefined
      : 'The bus has not confirmed within `maxStaleness` that this instance is up to date.';
  }

  sent(): Promise<void> | undefined {
    return this.sender.sent();
  }

  /** It takes a lease too, so that hits are served from then on. */
  async catchUp(giveUpAt: number): Promise<void> {
    this.use('async read');
    for (;;) {
      const connection = this.openOrThrow();
      try {
        await connection.catchUp();
        break;
      } catch (error) {
        // While a database's own bus is down, nothing that was loaded is served.
        if (this.bus.isOnDemand) return;
        if (performance.now() > giveUpAt) throw error;
        await backgroundSleep(RETRY_MS);
      }
    }
    await this.reading?.warmedUp;
  }

  /** Gives up its lease and its claim, so that nobody waits for an instance that has gone. */
  leave(): void {
    if (this.state !== 'open') return;
    this.state = 'leaving';
    this.reading?.giveUp();
    if (this.connected && (this.writing.isClaiming || this.reading?.isKnownToOthers)) this.flush();
  }

  /** Closes the connection. The next use opens another. */
  disconnect(): void {
    this.writing.fail(this.connected);
    this.reading?.giveUp();
    this.confirmation?.revoke();
    this.connection?.close();
    this.connection = undefined;
    this.connected = false;
    this.setOutage(undefined);
    this.firstContact.resolve();
    this.firstContact = defer();
  }

  close(): void {
    this.state = 'closed';
    this.outbox.retries = false;
    this.disconnect();
  }

  /** Closes for good. Hits no longer need its leases, so all that it has watched over is dropped. */
  remove(): void {
    this.close();
    this.engine.leases.remove(this.confirmation);
    this.engine.leases.remove(this.reading?.lease);
    this.engine.transactions.forgetAllLoads(false, this.scopes);
  }

  receive(text: string): void {
    const { id, peers } = this.services;
    let payload: Payload;
    try {
      payload = decodePayload(text, id, this.engine.types);
    } catch (error) {
      this.engine.reporter.warn(
        REASONS.unreadableMessage((error as Error).message),
        'The caches were emptied',
      );
      this.resyncs++;
      return peers.emptyCaches();
    }
    if (payload.from !== id) this.hearPeer(payload);
    else if (payload.n !== undefined) this.hearOwn(payload.n);
    for (const { n, body } of payload.notes) {
      if (!peers.isNewNote(payload.from, n)) continue;
      for (const listener of this.noteListeners)
        guard(() => listener(body, this.confirmedAt), this.engine.reporter.error);
    }
  }

  gap(isAlone = false): void {
    this.resyncs++;
    this.setOutage(undefined);
    this.reading?.gap(isAlone);
    this.writing.gap(isAlone);
    if (this.bus.isOnDemand) this.services.peers.forgetLoads(this.scopes);
    else this.services.peers.emptyCaches();
    if (this.needsPing()) this.flush();
  }

  confirm(ageMs: number): void {
    this.connected = true;
    this.confirmedAt = performance.now() - ageMs;
    // That the bus can be read does not end an outage in which a payload is stuck.
    if (this.outbox.failures === 0 && !this.sender.isSending) this.setOutage(undefined);
    this.firstContact.resolve();
    const left = this.bus.maxStaleness - ageMs;
    if (left > 0) this.confirmation?.renew(left);
  }

  fail(error: unknown): void {
    this.beginOutage(error);
    this.connected = false;
    this.firstContact.resolve();
  }

  private hearPeer(payload: Payload): void {
    const { id, peers } = this.services;
    const { from, n, messages, begun = NONE, ended = NONE } = payload;
    if (n !== undefined) peers.noteHeard(from);
    this.writing.heardPeer(payload, payload.acks?.[id] ?? -Infinity);
    for (const intent of begun) this.peerIntents.begin(from, intent);
    for (const message of messages)
      if (peers.isNewMessage(from, message.id)) this.engine.transactions.receive(message.writes);
    for (const intent of ended) this.peerIntents.end(from, intent);
    this.reading?.heardPeer(payload);
    if (n === undefined || !payload.waits || !this.reading?.isKnownToOthers) return;
    this.owedAcks.set(from, n);
    this.flush();
  }

  private hearOwn(n: number): void {
    this.setOutage(undefined);
    this.writing.heardOwn(n);
    this.reading?.heardOwn(n);
  }

  private beginOutage(error: unknown): void {
    const { reporter } = this.engine;
    if (error instanceof BusUnavailable) reporter.warn(error.reason, UNAVAILABLE);
    else if (this.outage === undefined) reporter.error(error);
    this.writing.fail(this.connected && this.outage === undefined);
    this.reading?.giveUp();
    this.setOutage({ error });
  }

  /** While the bus is down, the short lease spares what its options, or its kind, say must still be served. */
  private setOutage(outage: BusLink['outage']): void {
    const { bus, reading } = this;
    this.outage = outage;
    if (reading === undefined) return;
    const spared = bus.maxStaleness === Infinity ? NO_HIT : bus.isOnDemand ? SOURCE_HIT : 0;
    const isDown = outage !== undefined || this.state === 'closed';
    reading.lease.appliesTo =
      isDown && spared === NO_HIT ? NO_HIT : REGULAR_HIT | ASYNC_HIT | (isDown ? spared : 0);
  }

  private awaitRenewal(): Promise<void> | undefined {
    if (this.outage) return undefined;
    if (this.connected) return this.reading?.awaitRenewal();
    // What is left after an idle time was given to `set`, and no load could bring it back.
    const isWakingUp = this.resyncs > 0 && this.connection !== undefined;
    if (!isWakingUp) return undefined;
    return waitBriefly(this.firstContact.promise, WAKE_MS).then(() =>
      this.connected ? this.awaitRenewal() : undefined,
    );
  }

  private awaitReads(): void {
    const { reading, confirmation } = this;
    const useFor = (use: BusUse) => (): void => this.use(use);
    if (reading) reading.lease.onNeeded = useFor('async read');
    if (confirmation && this.bus.isOnDemand) confirmation.onNeeded = useFor('sync read');
  }

  private get wantsLease(): boolean {
    return this.mayPromise && this.activity.isRecent('async read');
  }

  /** A reader claims too, so that its first write waits for nothing. */
  private get mayClaim(): boolean {
    const { activity } = this;
    return this.mayPromise && (activity.isRecent('write') || activity.isRecent('async read'));
  }

  /** A lease or a claim makes others wait for this instance, so it must be able to answer. */
  private get mayPromise(): boolean {
    return this.services.isStrong && this.state === 'open' && this.outage === undefined;
  }

  /** Whether an empty payload would keep something running: the lease, the claim to be alone, or the confirmation. */
  private needsPing(): boolean {
    const { activity, bus } = this;
    const isDue = busTime() - this.sender.sentAt >= PING_MS;
    if (this.outage) return isDue && bus.isOnDemand === true;
    if (this.wantsLease) return true;
    // A claim that is left open costs the next reader its entries, should this instance never answer.
    if (this.writing.isClaiming && !this.mayClaim) return true;
    if (this.mayClaim && this.writing.knowsOfNoLease) return true;
    return isDue && activity.isRecent('sync read');
  }

  private beat(): boolean {
    this.awaitReads();
    if (this.state === 'closed' || this.connection === undefined) return false;
    const isListening = this.bus.isOnDemand === true && this.isListenedTo;
    if (!this.activity.isIdle || isListening) {
      if (this.needsPing()) this.flush();
      return isListening;
    }
    if (!this.bus.isOnDemand) return false;
    this.disconnect();
    this.services.peers.forgetLoads(this.scopes);
    return false;
  }

  /** A listener or a live result is to hear of other instances' writes, however long its own is idle. */
  private get isListenedTo(): boolean {
    const { listeners, subscribers } = this.engine;
    return this.scopes ? subscribers.awaitAny(this.scopes) : listeners.any || !subscribers.isEmpty;
  }

  private open(): BusConnection | undefined {
    if (this.state !== 'closed') this.connection ??= this.bus.connect(this);
    return this.connection;
  }

  private openOrThrow(): BusConnection {
    const connection = this.open();
    if (connection !== undefined) return connection;
    throw new Error('The cache registry is closed, so other instances do not hear its writes.');
  }

  private nextSignals(n: number): Signals {
    const { owedAcks, wantsLease, state } = this;
    if (wantsLease) this.reading?.announce(n);
    const acks = owedAcks.size > 0 ? Object.fromEntries(owedAcks) : undefined;
    owedAcks.clear();

    const lease = state === 'leaving' ? false : wantsLease || undefined;
    return { lease, acks, ...this.writing.sending(n, this.mayClaim), ...this.ownIntents.take() };
  }
}
