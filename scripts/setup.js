// Installs and builds whatever is missing or out of date, so that each command works in a fresh
// clone. With a folder as its argument, it only installs that folder's own dependencies.
import { execSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const [folder] = process.argv.slice(2);
const cwd = folder ?? '.';

if (isOlder(join(cwd, 'node_modules/.package-lock.json'), [join(cwd, 'package-lock.json')])) {
  execSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund', { cwd, stdio: 'inherit' });
}
if (folder === undefined) {
  if (isOlder('dist/cjs/package.json', filesIn('src'))) {
    execSync('node scripts/build.js', { stdio: 'inherit' });
  }
  if (isOlder('sample-app/dist/main.js', filesIn('sample-app/src'))) {
    execSync('node node_modules/typescript/bin/tsc -p sample-app', { stdio: 'inherit' });
  }
}

function filesIn(directory) {
  return readdirSync(directory, { recursive: true }).map((name) => join(directory, name));
}

function isOlder(output, inputs) {
  if (!existsSync(output)) return true;
  const builtAt = statSync(output).mtimeMs;
  return inputs.some((input) => statSync(input).mtimeMs > builtAt);
}
