// Compares the public API of each entry point with its report in api/. `--update` writes the reports.
import { resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const update = process.argv.includes('--update');

for (const entry of ['index', 'core', 'redis', 'otel', 'pg']) {
  const file = resolve(`dist/esm/${entry}.d.ts`);
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: file,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          files: [file],
          compilerOptions: { module: 'nodenext', target: 'es2022', strict: true, types: ['node'] },
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: entry,
        reportFolder: resolve('api'),
        reportTempFolder: resolve('.tmp/api'),
        includeForgottenExports: entry === 'redis',
      },
      messages: {
        extractorMessageReporting: {
          default: { logLevel: 'none' },
          // An app that emits declarations must be able to name each type that it infers from ours.
          'ae-forgotten-export': {
            logLevel: entry === 'index' ? 'error' : 'none',
            addToApiReportFile: false,
          },
        },
        tsdocMessageReporting: { default: { logLevel: 'none' } },
      },
    },
  });
  if (!Extractor.invoke(config, { localBuild: update }).succeeded) {
    console.error(
      `The API of '${entry}' has changed. If nothing breaks, run: npm run api -- --update`,
    );
    process.exitCode = 1;
  }
}
