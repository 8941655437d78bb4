import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { CacheRegistry } from 'nestjs-lru-cache';
import { AppModule } from './app.module.js';
import { readConfig } from './config.js';

const config = readConfig(process.env);
if (config.databaseUrl === undefined) {
  console.log('The database is PGlite, in memory, with the watcher and no feed.');
}
const app = await NestFactory.create(AppModule.register(config), {
  logger: ['error', 'warn'],
  // The home page's event stream never ends by itself.
  forceCloseConnections: true,
});
app.enableShutdownHooks();

const api = new DocumentBuilder().setTitle('nestjs-lru-cache sample').build();
SwaggerModule.setup('api', app, SwaggerModule.createDocument(app, api));

// The tables may be new, and nothing is cached until the watcher and the feed have seen them. If they
// are down, the app starts all the same, and its page says why.
await app.init();
await Promise.race([
  app
    .get(CacheRegistry)
    .sync()
    .catch(() => {}),
  sleep(2000, undefined, { ref: false }),
]);

await app.listen(config.port, '127.0.0.1');
const url = await app.getUrl();
console.log(`The sample app is at ${url} (OpenAPI: ${url}/api)`);
