import { type DynamicModule, Module } from '@nestjs/common';
import type { Config } from '../config.js';
import { OutsideWriter } from './outside-writer.js';
import { OutsideController } from './outside.controller.js';

@Module({ controllers: [OutsideController] })
export class OutsideModule {
  static register(config: Config): DynamicModule {
    return {
      module: OutsideModule,
      providers: [{ provide: OutsideWriter, useValue: new OutsideWriter(config) }],
    };
  }
}
