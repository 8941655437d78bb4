import { Module } from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { DashboardController } from './dashboard.controller.js';
import { DashboardService } from './dashboard.service.js';
import { OwnWrites } from './own-writes.js';

@Module({
  controllers: [DashboardController],
  providers: [DashboardService, OwnWrites, { provide: APP_INTERCEPTOR, useExisting: OwnWrites }],
})
export class DashboardModule {}
