// Prints what Nest's logger is told in an app that lacks the module.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cached } from 'nestjs-lru-cache';

class Users {
  @Cached() find(id) {
    return id;
  }
}
@Module({ providers: [Users] })
class App {}

const warnings = [];
const logger = { log() {}, error: console.error, warn: (message) => warnings.push(message) };
const app = await NestFactory.createApplicationContext(App, { logger });
const results = [app.get(Users).find(1), app.get(Users).find(2)];
console.log(JSON.stringify({ results, warnings }));
