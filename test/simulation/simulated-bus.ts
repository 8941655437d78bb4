import { delay, schedule, time } from './virtual-time.js';

/** A bus with one order, whose links have delays and can be cut or go silent. */
export class SimulatedBus {
  links = new Set();

  /** @param isOnDemand - As PostgreSQL's: it confirms only by echoes, and can tell whether anyone else listens. */
  constructor(
    private random,
    private isOnDemand,
    private slowOdds = 40,
  ) {}

  /** The `bus` option of one process. */
  endFor(process) {
    return {
      maxStaleness: 2000,
      isOnDemand: this.isOnDemand,
      connect: (receiver) => (process.link = new Link(this, process, receiver)),
    };
  }

  broadcast(payload, from, sentAt) {
    for (const link of this.links) link.deliver(payload, link === from ? sentAt : undefined);
  }

  /** Mostly a millisecond or two, and now and then much of a lease. */
  latency() {
    return this.random.oneIn(this.slowOdds) ? this.random.below(150) : this.random.below(30) / 10;
  }
}

class Link {
  /** Stands for the present connection. What was on its way on an earlier one is lost. */
  session;
  hasFailed = false;
  isClosed = false;
  /** No connection can be made before this. */
  downUntil = 0;

  constructor(
    private bus,
    private process,
    private receiver,
  ) {
    this.connect();
  }

  connect() {
    schedule(Math.max(this.bus.latency(), this.downUntil - time()), undefined, () => {
      if (this.isClosed || this.process.isDead) return;
      const session = (this.session = { inbox: [], arrivesAt: 0 });
      const isAlone = this.bus.isOnDemand && !this.hasFailed && this.bus.links.size === 0;
      this.bus.links.add(this);
      this.send(session, () => (this.receiver.gap(isAlone), this.receiver.confirm(0)));
      if (!this.bus.isOnDemand) this.prove(session);
    });
  }

  prove(session) {
    const at = time();
    if (session !== this.session || this.process.isDead) return;
    this.send(session, () => this.receiver.confirm(time() - at));
    schedule(500, undefined, () => this.prove(session));
  }

  deliver(payload, sentAt) {
    this.send(this.session, () => {
      if (sentAt !== undefined && this.bus.isOnDemand) this.receiver.confirm(time() - sentAt);
      this.receiver.receive(payload);
    });
  }

  send(session, work) {
    session.inbox.push(work);
    session.arrivesAt = Math.max(session.arrivesAt, time() + this.bus.latency());
    schedule(session.arrivesAt - time(), this.process, () => {
      const next = session.inbox.shift();
      if (session === this.session && !session.isSilent) next();
    });
  }

  async publish(payload) {
    const { bus, process } = this;
    const sentAt = time();
    while (this.session === undefined && !this.hasFailed) await delay(1, process);
    const { session } = this;
    // It stays in the process for a moment, where a pause can catch it.
    await delay(bus.latency(), process);
    const isSent = session !== undefined && session === this.session && !session.isSilent;
    if (isSent) bus.broadcast(payload, this, sentAt);
    await delay(session?.isSilent ? 2000 : bus.latency(), process);
    if (!isSent) throw new LinkDown();
  }

  /** @param noticeMs - How long its process takes to find out. */
  cut(noticeMs, downMs) {
    const { session } = this;
    if (session === undefined || session.isSilent) return;
    session.isSilent = true;
    schedule(noticeMs, this.process, () => {
      this.bus.links.delete(this);
      [this.session, this.hasFailed, this.downUntil] = [undefined, true, time() + downMs];
      if (this.isClosed) return;
      this.receiver.fail(new LinkDown());
      this.connect();
    });
  }

  async catchUp() {}

  close() {
    this.isClosed = true;
    this.session = undefined;
    this.bus.links.delete(this);
  }
}

export class LinkDown extends Error {}
