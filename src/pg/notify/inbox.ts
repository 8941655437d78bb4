import {
  boundPayload,
  type BusReceiver,
  ignore,
  strangersPayload,
  unlessThrown,
} from '../../adapter-api.js';
import type { Query } from '../catalog/read-catalog.js';
import { coarsenNames } from '../names.js';
import { type Envelope, EnvelopeReader, payloadIn } from './envelope.js';
import { type Sender, Senders } from './senders.js';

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
  private readonly waiting: Arrival[] = [];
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
    let count = 0;
    for (const { pid, envelope } of this.waiting) {
      const sender = pid === this.ownPid ? 'self' : this.senders.find(pid);
      if (sender === undefined || this.isClosed) break;
      count++;
      if (envelope === 'malformed') this.receiver.receive('');
      else if (sender === 'self') this.deliverOwn(envelope.serial);
      else if (envelope.clear !== '')
        this.receiver.receive(unlessThrown(() => this.trusted(pid, sender, envelope)) ?? '');
    }
    this.waiting.splice(0, count);
    if (this.waiting.length === 0 || this.isClosed) return;
    const pids = new Set(
      this.waiting
        .map(({ pid }) => pid)
        .filter((pid) => pid !== this.ownPid && !this.senders.find(pid)),
    );
    // A failed query closes the connection.
    this.senders.ask([...pids], this.query).then(() => this.deliverWaiting(), ignore);
  }

  /** Only our own role is believed about which instance it is. Any other can speak for its own connection alone. */
  private trusted(pid: number, { kind, key }: Sender, envelope: Envelope): string {
    if (kind === 'own role') return payloadIn(envelope, key);
    const now = performance.now();
    const isUnsure = now - this.openedAt < UNSURE_MS || now - this.confirmedAt > UNSURE_MS;
    const payload =
      kind === 'other role'
        ? payloadIn(envelope, key)
        : strangersPayload(envelope.clear, coarsenNames, kind === 'gone' && isUnsure);
    return boundPayload(payload, `${pid}/`, `${this.ownPid}/`);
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
