// Installs and builds whatever is missing or out of date, so that each command works in a fresh clone.
// With `sample-app`, it installs only what that needs. With `bench`, it adds the benchmarks' rivals.
import { execSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const [purpose = 'checks'] = process.argv.slice(2);
const run = (command, cwd) => execSync(command, { cwd, stdio: 'inherit' });
const CI = 'npm ci --include=dev --ignore-scripts --no-audit --no-fund';

// npm links each workspace that it has installed into node_modules.
const groups = purpose === 'sample-app' ? ['sample-app'] : ['sample-app', 'checks'];
if (isStale('.') || !groups.every((group) => existsSync(`node_modules/${group}-dependencies`))) {
  const workspaces = groups.map((group) => `--workspace dependencies/${group}`).join(' ');
  run(`${CI} --workspaces ${workspaces} --include-workspace-root`);
}
if (purpose === 'bench' && isStale('bench')) run(CI, 'bench');
if (isOlder('dist/cjs/package.json', filesIn('src'))) run('node scripts/build.js');
if (isOlder('sample-app/dist/main.js', filesIn('sample-app/src')))
  run('node node_modules/typescript/bin/tsc -p sample-app');

function isStale(folder) {
  const lock = join(folder, 'package-lock.json');
  return isOlder(join(folder, 'node_modules/.package-lock.json'), [lock]);
}

function filesIn(directory) {
  return readdirSync(directory, { recursive: true }).map((name) => join(directory, name));
}

function isOlder(output, inputs) {
  if (!existsSync(output)) return true;
  const builtAt = statSync(output).mtimeMs;
  return inputs.some((input) => statSync(input).mtimeMs > builtAt);
}
