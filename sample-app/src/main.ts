import { NestFactory } from '@nestjs/core';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { AppModule } from './app.module.js';
import { readConfig } from './config.js';

const config = readConfig(process.env);
const app = await NestFactory.create(AppModule.register(config), {
  logger: ['error', 'warn'],
  // The home page's event stream never ends by itself.
  forceCloseConnections: true,
});
app.enableShutdownHooks();

const api = new DocumentBuilder().setTitle('nestjs-lru-cache sample').build();
SwaggerModule.setup('api', app, SwaggerModule.createDocument(app, api));

await app.listen(config.port, '127.0.0.1');
const url = await app.getUrl();
console.log(`The sample app is at ${url} (OpenAPI: ${url}/api)`);
