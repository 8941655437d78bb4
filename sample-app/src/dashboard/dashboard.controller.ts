import { readFile } from 'node:fs/promises';
import {
  Body,
  Controller,
  Delete,
  Get,
  Header,
  HttpCode,
  type MessageEvent,
  Post,
  Put,
  Sse,
} from '@nestjs/common';
import { ApiExcludeEndpoint } from '@nestjs/swagger';
import type { CacheReport } from 'nestjs-lru-cache';
import type { Observable } from 'rxjs';
import { DashboardService, type Stats } from './dashboard.service.js';
import { ModeDto } from './mode.dto.js';
import type { ShownEntry } from './shown-entries.js';

@Controller()
export class DashboardController {
  constructor(private readonly dashboard: DashboardService) {}

  @Get('stats')
  stats(): Stats {
    return this.dashboard.stats();
  }

  @Get('report')
  report(): CacheReport {
    return this.dashboard.report();
  }

  @Put('mode')
  @HttpCode(204)
  setMode(@Body() { mode }: ModeDto): void {
    this.dashboard.setMode(mode);
  }

  @Sse('events')
  events(): Observable<MessageEvent> {
    return this.dashboard.watch();
  }

  @Post('sync')
  @HttpCode(204)
  sync(): Promise<void> {
    return this.dashboard.sync();
  }

  @Get('cache')
  entries(): ShownEntry[] {
    return this.dashboard.entries();
  }

  @Delete('cache')
  @HttpCode(204)
  emptyCaches(): void {
    this.dashboard.emptyCaches();
  }

  @Get()
  @Header('Content-Type', 'text/html; charset=utf-8')
  @ApiExcludeEndpoint()
  page(): Promise<string> {
    return publicFile('index.html');
  }

  @Get('page.js')
  @Header('Content-Type', 'text/javascript; charset=utf-8')
  @ApiExcludeEndpoint()
  script(): Promise<string> {
    return publicFile('page.js');
  }

  @Get('live.js')
  @Header('Content-Type', 'text/javascript; charset=utf-8')
  @ApiExcludeEndpoint()
  liveScript(): Promise<string> {
    return publicFile('live.js');
  }

  @Get('page.css')
  @Header('Content-Type', 'text/css; charset=utf-8')
  @ApiExcludeEndpoint()
  style(): Promise<string> {
    return publicFile('page.css');
  }
}

function publicFile(name: string): Promise<string> {
  return readFile(new URL(`../../public/${name}`, import.meta.url), 'utf8');
}
