// Follows docs/quick-start.md block by block: runs its commands, writes its files and compares what curl prints.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { openWorkspace } from './packed-library.js';
import { freePort, startProgram } from '../servers/processes.js';

const blocks = [...readFileSync('docs/quick-start.md', 'utf8').matchAll(/```(\w+)\n(.*?)```/gs)];
assert.deepEqual(
  new Set(blocks.map(([, language]) => language)),
  new Set(['sh', 'ts', 'console', 'diff']),
);
const { run, env, pack, close } = await openWorkspace();
const root = dirname(pack().tarball);
const folder = join(root, 'shop');

/** In the page, `…` stands for a figure that varies. */
const patternOf = (text) =>
  new RegExp(`^${text.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&').replaceAll('…', '.*')}$`, 's');
const squeezed = (text) => text.trim().replace(/ +/g, ' ').replace(/^ /gm, '');

/** Each transcript gets a new start of the app. */
async function checkTranscript(transcript) {
  const PORT = String(await freePort());
  run(folder, 'npm', 'run', 'build');
  const options = { cwd: folder, env: { ...env, PORT } };
  const app = await startProgram(process.execPath, ['dist/main.js'], /started/, options);
  try {
    for (const [, command, expected] of transcript.matchAll(/^\$ (.*)\n([^$]*)/gm)) {
      await sleep(300); // A person's pace, in which the cache reads the new schema.
      const printed = run(folder, 'sh', '-c', command.replaceAll(':3000', `:${PORT}`));
      assert.match(squeezed(printed), patternOf(squeezed(expected)));
    }
    assert.doesNotMatch(app.output(), /WARN|ERROR/);
  } finally {
    await app.stop();
  }
}

function applyDiff(diff) {
  const [, file, lines] = /^\+\+\+ (.*)\n([^]*)/.exec(diff);
  let text = readFileSync(join(folder, file), 'utf8');
  for (const hunk of lines.split('@@\n')) {
    const without = (sign) => hunk.replace(new RegExp(`^\\${sign}.*\n`, 'gm'), '');
    const [before, after] = ['+', '-'].map((sign) => without(sign).replace(/^./gm, ''));
    assert.ok(text.includes(before), `${file} lacks:\n${before}`);
    text = text.replace(before, () => after);
  }
  writeFileSync(join(folder, file), text);
}

const FOLLOW = {
  sh: (commands) => run(root, 'sh', '-ec', commands),
  ts: (code) => writeFileSync(join(folder, /^\/\/ (.*)/.exec(code)[1]), code),
  diff: applyDiff,
  console: checkTranscript,
};

try {
  for (const [, language, text] of blocks) await FOLLOW[language](text);
  console.log('ok: the quick start, from `nest new` to a hit');
} finally {
  await close();
}
