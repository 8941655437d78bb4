/** The status of a bus, store, database or feed. `reason` contains no user data. */
export type PartHealth = { status: 'up' } | { status: 'down'; reason: string };

/** The status of the external services that the registry uses. Unused ones are left out. */
export interface CacheHealth {
  status: 'up' | 'degraded';
  bus?: PartHealth;
  store?: PartHealth;
  database?: PartHealth;
  feed?: PartHealth;
}
