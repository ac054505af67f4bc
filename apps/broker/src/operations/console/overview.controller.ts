import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Settings, VERSION } from '#config';
import { secretsMatch } from '#keyring';
import { AccessLog } from '../../events/audit/access-log.js';
import { EventLog } from '../../events/event-log.js';
import { ConsoleRoute } from '../../server/http/access.js';
import { REFRESH_OUTCOMES } from '../../server/runtime/meters.js';
import { type Finding, judgeSnapshot } from '../health/snapshot.js';
import { COUNT_LIMIT, StatusRepository } from '../health/status.repository.js';
import { StatusService } from '../health/status.service.js';
import { layOutChart } from './chart.js';
import { ConsolePages } from './console-pages.js';
import { ConsoleSessions } from './console-sessions.js';
import { Login, OverviewQuery, RANGES } from './console.dto.js';
import { CONSOLE_ACTOR } from './console.guard.js';

const BARS = 60;
const FAILED_REFRESHES = REFRESH_OUTCOMES.filter((outcome) => outcome !== 'ok');

@Controller('console')
export class OverviewController {
  constructor(
    private readonly status: StatusService,
    private readonly figures: StatusRepository,
    private readonly sessions: ConsoleSessions,
    private readonly pages: ConsolePages,
    private readonly events: EventLog,
    private readonly accessLog: AccessLog,
    private readonly settings: Settings,
  ) {}

  @Get()
  @ConsoleRoute()
  async show(@Query() { range = '24h' }: OverviewQuery, @Res() reply: FastifyReply): Promise<void> {
    const startedAt = performance.now();
    const snapshot = await this.status.snapshot();
    const detail = `Answered in ${Math.ceil(performance.now() - startedAt)} ms.`;
    const database: Finding = { check: 'database', result: 'ok', detail };
    const calls = await this.figures.history('call_counts', RANGES[range], BARS);
    const refreshes = await this.figures.history('refresh_counts', RANGES[range], BARS);
    this.pages.send(reply, 'overview', {
      snapshot,
      findings: [database, ...judgeSnapshot(snapshot)],
      calls: layOutChart(calls, ['served'], ['failed']),
      refusals: layOutChart(calls, [], ['refused']),
      refreshes: layOutChart(refreshes, ['ok'], FAILED_REFRESHES),
      ranges: RANGES,
      range,
      countLimit: COUNT_LIMIT,
      version: VERSION,
    });
  }

  @Get('login')
  @ConsoleRoute({ open: true })
  loginForm(@Res() reply: FastifyReply): void {
    this.pages.send(reply, 'login');
  }

  @Post('login')
  @ConsoleRoute({ open: true })
  async logIn(@Body() { key = '' }: Login, @Res() reply: FastifyReply): Promise<void> {
    const detail = { address: reply.request.ip };
    if (!secretsMatch(key.trim(), this.settings.adminKey)) {
      this.accessLog.refused({ type: 'console.sign_in_refused', detail }, detail.address);
      return this.pages.send(reply.status(401), 'login', { refused: true });
    }
    await this.events.record({ type: 'console.signed_in', actor: CONSOLE_ACTOR, detail });
    await this.sessions.begin(reply);
    this.pages.redirect(reply, ['']);
  }

  @Post('logout')
  @ConsoleRoute()
  async logOut(@Res() reply: FastifyReply): Promise<void> {
    await this.sessions.end(reply);
    this.pages.redirect(reply, ['/login']);
  }
}
