// A throwaway PostgreSQL that is set up for the sample app's feed. A process of its own keeps it, out
// of the reach of Ctrl+C, and deletes it when the caller is gone. So the app can close its
// connections first, and nothing is left behind, however the app ends.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const KEEPER = fileURLToPath(new URL('database-keeper.js', import.meta.url));

/** Gives the sample app's variables as `env`. Rejects, saying why, where the server cannot start. */
export async function startSampleDatabase() {
  const keeper = fork(KEEPER, {
    detached: true,
    execArgv: [],
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  const exited = once(keeper, 'exit');
  const [{ env, error }] = await Promise.race([
    once(keeper, 'message'),
    exited.then(([code, signal]) => [{ error: `its process ended with ${code ?? signal}` }]),
  ]);
  keeper.unref();
  keeper.channel?.unref();
  const stop = async () => {
    keeper.ref();
    if (keeper.connected) keeper.disconnect();
    await exited;
  };
  if (error === undefined) return { env, stop };
  await stop();
  throw new Error(error);
}
