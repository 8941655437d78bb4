/** esbuild's options for the source as one module that Node runs, with the packages left outside. */
export const FOR_NODE = {
  alias: {
    'nestjs-lru-cache/core': './src/core.ts',
    'nestjs-lru-cache/pg': './src/pg.ts',
    'nestjs-lru-cache/redis': './src/redis.ts',
  },
  banner: { js: `const require = (await import('node:module')).createRequire(import.meta.url);` },
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  logLevel: 'error',
};
