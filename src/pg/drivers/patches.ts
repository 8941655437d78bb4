import type { AnyFunction } from './pg/internals.js';

/** Shared with other copies of this package, whose layers may lie above or below ours. */
const LAYER = Symbol.for('nestjs-lru-cache.layer');

interface Layer {
  /** Undefined where the method was inherited. */
  readonly below: AnyFunction | undefined;
  isUndone: boolean;
}

const layerOf = (method: unknown): Layer | undefined =>
  (method as { [LAYER]?: Layer } | undefined)?.[LAYER];

/** Wraps methods of shared prototypes, and puts them back. */
export class Patches {
  readonly #made = new Map<object, Map<string, Layer>>();

  /** Wraps a method once, however often it is asked. */
  wrap<This>(
    target: object,
    name: string,
    around: (self: This, method: AnyFunction, args: unknown[]) => unknown,
  ): void {
    const layers = this.#made.get(target) ?? new Map<string, Layer>();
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
    this.#made.set(target, layers.set(name, layer));
  }

  /** A wrapper that someone else has wrapped since must stay, and from now on only passes calls on. */
  undo(): void {
    for (const [target, layers] of this.#made) {
      const methods = target as Record<string, AnyFunction>;
      for (const [name, layer] of layers) {
        layer.isUndone = true;
        for (let top = layerOf(methods[name]); top?.isUndone; top = layerOf(top.below)) {
          if (top.below) methods[name] = top.below;
          else delete methods[name];
        }
      }
    }
    this.#made.clear();
  }
}
