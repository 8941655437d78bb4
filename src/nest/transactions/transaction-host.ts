import { type Calls, hasMethods, isProxy, isRecord, runToEnd } from '../../adapter-api.js';
import type { Method } from '../binding/site.js';

export interface TransactionHost {
  withTransaction: Method;
  isTransactionActive(): boolean;
  withoutTransaction(work: () => unknown): unknown;
}

export function isTransactionHost(provider: unknown): provider is TransactionHost {
  return (
    isRecord(provider) &&
    !isProxy(provider) &&
    hasMethods(provider, 'withTransaction', 'withoutTransaction', 'isTransactionActive')
  );
}

/**
 * Puts a cache transaction around each database transaction of `@nestjs-cls/transactional`, which all go through its
 * `TransactionHost`. Otherwise a write method inside one would publish before the commit. Tracked types beside a watcher need none.
 */
export function joinTransactions(provider: TransactionHost, calls: Calls): void {
  if (Object.hasOwn(provider, 'withTransaction')) return;
  const withTransaction = provider.withTransaction.bind(provider);
  const value = (...args: unknown[]): unknown =>
    calls.watchesAllTypes
      ? withTransaction(...args)
      : runToEnd(calls.begin(), () => withTransaction(...args), false);
  Object.defineProperty(provider, 'withTransaction', { value, writable: true, configurable: true });
}
