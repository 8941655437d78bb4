// Serves the built sample app on PGlite and the platform that the argument names, and prints its address.
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { CacheRegistry } from 'nestjs-lru-cache';
import { AppModule } from '../../sample-app/dist/app.module.js';

const adapter = process.argv[2] === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
const app = await NestFactory.create(AppModule.register({}), adapter, { logger: ['error'] });
await app.listen(0, '127.0.0.1');
await app.get(CacheRegistry).sync();
console.log(await app.getUrl());
