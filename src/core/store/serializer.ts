/** Turns values into text and back, without running any of it as code. */
export interface Serializer {
  /** Writes a class instance as a plain object, and throws for what it cannot write. */
  stringify(value: unknown): string;
  parse(text: string): unknown;
}

let installed: Serializer | undefined;

/** Installs the serializer. The core imports no library, so the package's entry points do this. */
export function useSerializer(serializer: Serializer): void {
  installed = serializer;
}

export function serializer(): Serializer {
  return installed as Serializer;
}
