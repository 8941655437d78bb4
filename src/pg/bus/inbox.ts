import { type BusReceiver, ignore, strangersPayload, unlessThrown } from '../../adapter-api.js';
import type { Query } from '../catalog/read-catalog.js';
import { coarsenNames } from '../names.js';
import { type Envelope, EnvelopeReader, payloadIn } from './envelope.js';
import { Senders } from './senders.js';

/** So soon after connecting, or this far behind, we may not have had the chance to ask about an instance while it lived. */
const UNSURE_MS = 500;

interface Arrival {
  readonly pid: number;
  readonly envelope: Envelope | 'malformed';
}

/** A payload of ours that has yet to come back. */
interface Outgoing {
  readonly payload: string;
  readonly sentAt: number;
  readonly heard: () => void;
}

/** Turns one connection's notifications into payloads, in their order, each with what its sender is trusted to say. */
export class Inbox {
  private readonly reader = new EnvelopeReader();
  private readonly senders = new Senders();
  private readonly outgoing = new Map<number, Outgoing>();
  /** Not empty only while the sender of the first is being asked about. */
  private waiting: Arrival[] = [];
  private readonly openedAt = performance.now();
  private confirmedAt = this.openedAt;
  private isClosed = false;

  constructor(
    private readonly ownPid: number,
    private readonly query: Query,
    private readonly receiver: BusReceiver,
  ) {}

  /** `heard` is called when the envelope with this serial has come back, or the inbox is closed. */
  expect(serial: number, payload: string, heard: () => void): void {
    this.outgoing.set(serial, { payload, heard, sentAt: performance.now() });
  }

  take(pid: number, notification: string): void {
    const envelope = this.reader.take(pid, notification);
    if (envelope !== undefined && this.waiting.push({ pid, envelope }) === 1) this.deliverWaiting();
  }

  close(): void {
    this.isClosed = true;
    for (const { heard } of this.outgoing.values()) heard();
  }

  private deliverWaiting(): void {
    const isUnknown = ({ pid }: Arrival): boolean => pid !== this.ownPid && !this.senders.find(pid);
    const first = this.waiting.findIndex(isUnknown);
    for (const arrival of this.waiting.splice(0, first < 0 ? Infinity : first))
      if (!this.isClosed) this.deliver(arrival);
    if (first < 0) return;
    const pids = new Set(this.waiting.filter(isUnknown).map(({ pid }) => pid));
    // A failed query closes the connection.
    this.senders.ask([...pids], this.query).then(() => this.deliverWaiting(), ignore);
  }

  private deliver({ pid, envelope }: Arrival): void {
    if (envelope === 'malformed') return this.receiver.receive('');
    if (pid === this.ownPid) return this.deliverOwn(envelope.serial);
    if (envelope.clear === '') return;
    const { kind, key } = this.senders.find(pid) ?? { kind: 'gone' };
    if (kind === 'instance') return this.receiver.receive(payloadIn(envelope, key));
    const now = performance.now();
    const isUnsure = now - this.openedAt < UNSURE_MS || now - this.confirmedAt > UNSURE_MS;
    const payload = unlessThrown(() =>
      strangersPayload(envelope.clear, coarsenNames, kind === 'gone' && isUnsure),
    );
    this.receiver.receive(payload ?? '');
  }

  private deliverOwn(serial: number): void {
    const own = this.outgoing.get(serial);
    if (own === undefined) return;
    this.outgoing.delete(serial);
    this.confirmedAt = own.sentAt;
    this.receiver.confirm(performance.now() - own.sentAt);
    if (own.payload !== '') this.receiver.receive(own.payload);
    own.heard();
  }
}
