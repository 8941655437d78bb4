import { backgroundTimer } from '../../adapter-api.js';

/** A sleep that can be cut short, for one sleeper at a time. */
export class Alarm {
  private ring: (() => void) | undefined;

  wait(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = backgroundTimer(() => this.wake(), ms);
      const ring = (): void => {
        clearTimeout(timer);
        resolve();
      };
      this.ring = ring;
    });
  }

  /** Does nothing while nobody sleeps. */
  wake(): void {
    this.ring?.();
    this.ring = undefined;
  }
}
