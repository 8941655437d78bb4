// Finds an installed PostgreSQL, or installs conda-forge's. With versions as arguments, it prints their folders.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { findProgram } from './processes.js';

export const [OLDEST, NEWEST] = [14, 18];
export const HOW_TO_INSTALL = `Install PostgreSQL ${OLDEST} or later (such as with \`apt-get install postgresql\`), or set POSTGRES_BIN to the folder of its programs.`;

const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
/** As root, servers run as another user, who may not be let into the project's folder. */
const OWN_SERVERS =
  process.getuid?.() === 0 && !isOpenToAll(PROJECT)
    ? join(tmpdir(), 'nestjs-lru-cache-servers')
    : join(PROJECT, '.servers');
/** Each has a folder for each version, with a `bin` in it. */
const USUAL_PLACES = [
  ['/usr/lib/postgresql', /^\d+$/],
  ['/usr', /^pgsql-/],
  ['/usr/local', /^pgsql$/],
  ['/opt/homebrew/opt', /^postgresql/],
  ['/usr/local/opt', /^postgresql/],
  ['/Applications/Postgres.app/Contents/Versions', /^\d+$/],
  [OWN_SERVERS, /^postgresql-/],
];

/** `{ bin, version }` of the first one that is installed, of this major version if one is given. */
export function findPostgres(version) {
  const { POSTGRES_BIN, PATH = '' } = process.env;
  if (POSTGRES_BIN && versionIn(POSTGRES_BIN) === undefined)
    throw new Error(`POSTGRES_BIN is ${POSTGRES_BIN}, which has no postgres and initdb.`);
  for (const bin of [POSTGRES_BIN ?? '', ...PATH.split(delimiter), ...usualFolders()]) {
    const found = bin === '' ? undefined : versionIn(bin);
    // A folder on the PATH may have links to only some of the programs.
    if (version === undefined ? found >= OLDEST : found === version)
      return { bin: dirname(realpathSync(join(bin, 'postgres'))), version: found };
  }
  return undefined;
}

/** Like `findPostgres`, but takes a missing one from conda-forge, where there is a program for that. */
export function providePostgres(version) {
  const found = findPostgres(version);
  const installer = findProgram('micromamba', 'mamba', 'conda');
  if (found || !installer) return found;
  const wanted = version ?? NEWEST;
  const prefix = join(OWN_SERVERS, `postgresql-${wanted}`);
  const from = ['--override-channels', '-c', 'conda-forge', `postgresql=${wanted}`];
  console.error(`Installing PostgreSQL ${wanted} from conda-forge into ${prefix}`);
  try {
    execFileSync(installer, ['create', '-y', '-q', '-p', prefix, ...from], { stdio: 'pipe' });
  } catch (error) {
    console.error(`That failed: ${String(error.stderr).trim().split('\n').at(-1)}`);
  }
  return findPostgres(version);
}

/** The oldest and the newest supported version, as far as they are installed, or else the one that is. */
export function versionsToTest() {
  const ends = [OLDEST, NEWEST].filter(findPostgres);
  return ends.length > 0 ? ends : [findPostgres()?.version];
}

function usualFolders() {
  return USUAL_PLACES.filter(([parent]) => existsSync(parent)).flatMap(([parent, pattern]) =>
    readdirSync(parent)
      .filter((name) => pattern.test(name))
      .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }))
      .map((name) => join(parent, name, 'bin')),
  );
}

function versionIn(bin) {
  if (!['postgres', 'initdb'].every((name) => existsSync(join(bin, name)))) return undefined;
  const line = execFileSync(join(bin, 'postgres'), ['--version'], { encoding: 'utf8' });
  return Number(/\d+/.exec(line)[0]);
}

function isOpenToAll(folder) {
  const parent = dirname(folder);
  return (statSync(folder).mode & 0o001) !== 0 && (parent === folder || isOpenToAll(parent));
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  for (const version of process.argv.slice(2)) console.log(providePostgres(+version)?.bin ?? '');
