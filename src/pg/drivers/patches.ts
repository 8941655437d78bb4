export type AnyFunction = (...args: unknown[]) => unknown;

/** Shared with other copies of this package, whose wrappers can be above or below ours. */
const LAYER = Symbol.for('nestjs-lru-cache.layer');

interface Layer {
  /** The wrapped method, or undefined if it was inherited. */
  readonly below: AnyFunction | undefined;
  isUndone: boolean;
}

const layerOf = (method: unknown): Layer | undefined =>
  (method as { [LAYER]?: Layer } | undefined)?.[LAYER];

/** Wraps methods of shared prototypes, and can restore them. */
export class Patches {
  private readonly made = new Map<object, Map<string, Layer>>();
  private readonly observed = new Map<object, () => void>();

  /** Does nothing if this instance has already wrapped the method. */
  wrap<This>(
    target: object,
    name: string,
    around: (self: This, method: AnyFunction, args: unknown[]) => unknown,
  ): void {
    const layers = this.made.get(target) ?? new Map<string, Layer>();
    if (layers.has(name)) return;
    const methods = target as Record<string, AnyFunction>;
    const parent = Object.getPrototypeOf(target) as Record<string, AnyFunction>;
    const below = Object.hasOwn(target, name) ? methods[name] : undefined;
    const layer: Layer = { below, isUndone: false };
    function wrapper(this: This, ...args: unknown[]): unknown {
      const method = below ?? (parent[name] as AnyFunction);
      return layer.isUndone ? method.apply(this, args) : around(this, method, args);
    }
    Object.defineProperties(wrapper, {
      [LAYER]: { value: layer },
      name: { value: methods[name]?.name },
      length: { value: methods[name]?.length },
    });
    Object.defineProperty(target, name, { value: wrapper, writable: true, configurable: true });
    this.made.set(target, layers.set(name, layer));
  }

  /** Tells of the first value that each instance gives a field of its own. One field for each prototype. */
  observe(target: object, name: string, see: (instance: object, value: unknown) => void): void {
    if (this.observed.has(target)) return;
    const below = Object.getOwnPropertyDescriptor(target, name);
    function set(this: object, value: unknown): void {
      see(this, value);
      if (below?.set) below.set.call(this, value);
      else
        Object.defineProperty(this, name, {
          value,
          writable: true,
          enumerable: true,
          configurable: true,
        });
    }
    Object.defineProperty(target, name, { set, configurable: true });
    this.observed.set(target, () => {
      if (Object.getOwnPropertyDescriptor(target, name)?.set !== set) return;
      if (below) Object.defineProperty(target, name, below);
      else Reflect.deleteProperty(target, name);
    });
  }

  /** Restores the methods. A wrapper that other code has wrapped stays, and just forwards calls. */
  undo(): void {
    for (const [target, layers] of this.made) {
      const methods = target as Record<string, AnyFunction>;
      for (const [name, layer] of layers) {
        layer.isUndone = true;
        for (let top = layerOf(methods[name]); top?.isUndone; top = layerOf(top.below)) {
          if (top.below) methods[name] = top.below;
          else delete methods[name];
        }
      }
    }
    this.made.clear();
    for (const undo of this.observed.values()) undo();
    this.observed.clear();
  }
}
