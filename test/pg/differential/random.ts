/** The same seed gives the same choices. */
export class Random {
  private state = 0;

  /** A second number gives a stream of its own, which no other's use disturbs. */
  constructor(seed, stream = 0) {
    this.state = Math.imul(seed, 0x9e3779b1) ^ Math.imul(stream, 0x85ebca6b);
  }

  next() {
    let x = (this.state = (this.state + 0x7f4a7c15) | 0);
    x = Math.imul(x ^ (x >>> 16), 0x7feb352d);
    x = Math.imul(x ^ (x >>> 15), 0x846ca68b);
    return ((x ^ (x >>> 16)) >>> 0) / 2 ** 32;
  }

  int(min, max) {
    return min + Math.floor(this.next() * (max - min + 1));
  }

  chance(share) {
    return this.next() < share;
  }

  pick(items) {
    return items[this.int(0, items.length - 1)];
  }

  some(items, share) {
    return items.filter(() => this.chance(share));
  }

  times(min, max, make) {
    return Array.from({ length: this.int(min, max) }, (_, i) => make(i));
  }

  /** Runs one of `[weight, make]`, and others for as long as they give nothing. */
  oneOf(...choices) {
    const total = choices.reduce((sum, [weight]) => sum + weight, 0);
    for (;;) {
      let at = this.next() * total;
      const made = choices.find(([weight]) => (at -= weight) < 0)[1]();
      if (made) return made;
    }
  }
}
