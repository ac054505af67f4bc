import { Body, Controller, Get, Post, Query, Res, UseGuards } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Keyring } from '#keyring';
import { StopsService } from '../callers/stops/stops.service.js';
import type { Notice } from '../oauth/outcomes.js';
import { openJson, sealJson } from '../oauth/sealed-json.js';
import { Notices } from '../oauth/sessions/notices.js';
import { requireShownSession } from '../oauth/sessions/shown-session.js';
import { withApp } from '../server/apps/user-id.js';
import { BrowserRoute } from '../server/http/access.js';
import { IDENTIFIER, ListField, plainText, TextField } from '../server/http/fields.js';
import { Pages } from '../server/pages/pages.js';
import { AccountService } from './account.service.js';
import { ChosenGrant, SIGNED_OUT, STALE } from './forms.js';
import { type LeftInstance, LeftInstances } from './left-instances.js';
import { CurrentViewer, deciderOf, type Viewer, Viewers } from './viewers.js';

class ConfirmedGrant extends ChosenGrant {
  @TextField(plainText(8192), { optional: true }) shown?: string;
  /** Each is a service's id, a slash and an instance's name. */
  @ListField(IDENTIFIER, { optional: true, fromForm: true }) delete?: string[];
}

/** What the confirmation showed. It outlasts the grant and the session, so a form that is sent twice gets a true answer. */
interface ShownGrant {
  name: string;
  grantedAt: number;
}

const contextOf = (id: string): string => `shown-grant:${id}`;

type Named = Pick<LeftInstance, 'name'>;

function namesOf(instances: Named[]): string {
  const names = instances
    .slice(0, 10)
    .map(({ name }) => name)
    .join(', ');
  return instances.length > 10 ? `${names} and ${instances.length - 10} more` : names;
}

/** `unsure` were ticked, but another tab, or the other half of a double click, took the grant away first. */
function disconnected(name: string, signedOut: boolean, deleted: Named[], unsure: Named[]): Notice {
  const detail = [
    'The tokens that were kept here are deleted.',
    deleted.length > 0 && `Deleted at OSC: ${namesOf(deleted)}.`,
    unsure.length > 0 && `Check at OSC whether these still run: ${namesOf(unsure)}.`,
    signedOut && 'You are signed out.',
  ]
    .filter(Boolean)
    .join(' ');
  return { title: `Disconnected ${name}`, detail, done: true };
}

function notDeleted(failed: LeftInstance[]): Notice {
  return {
    title: 'Still connected',
    detail: `These could not be deleted: ${namesOf(failed)}. Try again, or disconnect without ticking them and delete them at OSC.`,
  };
}

@Controller('auth/grants/disconnect')
@UseGuards(Viewers)
export class DisconnectController {
  constructor(
    private readonly account: AccountService,
    private readonly instances: LeftInstances,
    private readonly stops: StopsService,
    private readonly viewers: Viewers,
    private readonly notices: Notices,
    private readonly keyring: Keyring,
    private readonly pages: Pages,
  ) {}

  @Get()
  @BrowserRoute()
  async ask(
    @Query() { id }: ChosenGrant,
    @Res() reply: FastifyReply,
    @CurrentViewer() viewer?: Viewer,
  ): Promise<void> {
    if (!viewer) throw SIGNED_OUT;
    const grant = await this.account.find(viewer, id);
    if (!grant) return this.notices.redirectHome(reply, STALE);
    const shown: ShownGrant = { name: grant.name, grantedAt: grant.grantedAt.getTime() };
    this.pages.send(reply, 'account/views/disconnect', {
      session: withApp(viewer),
      application: grant.application,
      grant,
      instances: await this.instances.of(grant),
      mayDelete: await this.stops.mayDecide(viewer.userId, deciderOf(viewer)),
      shown: sealJson(this.keyring, shown, contextOf(id)),
    });
  }

  @Post()
  @BrowserRoute()
  async disconnect(
    @Body() { id, shown: sealed, delete: ticked = [] }: ConfirmedGrant,
    @Res() reply: FastifyReply,
    @CurrentViewer() viewer?: Viewer,
  ): Promise<void> {
    const shown = openJson<ShownGrant>(this.keyring, sealed, contextOf(id));
    if (viewer) requireShownSession(reply.request, viewer);
    const grant = viewer && (await this.account.find(viewer, id));
    if (!grant && shown && !(await this.account.exists(id))) {
      const now = viewer ? (await this.account.grantsOf(viewer)).grants : [];
      if (now.some(({ name }) => name === shown.name)) return this.notices.redirectHome(reply, STALE);
      const unsure = ticked.map((each) => ({ name: each.slice(each.indexOf('/') + 1) }));
      return this.notices.redirectHome(reply, disconnected(shown.name, !viewer, [], unsure));
    }
    if (!viewer) throw SIGNED_OUT;
    if (
      !grant ||
      (shown && shown.grantedAt !== grant.grantedAt.getTime()) ||
      (ticked.length > 0 && !(await this.stops.mayDecide(viewer.userId, deciderOf(viewer))))
    )
      return this.notices.redirectHome(reply, STALE);

    const left = ticked.length > 0 ? await this.instances.of(grant) : [];
    const chosen = left.filter(({ serviceId, name }) => ticked.includes(`${serviceId}/${name}`));
    const failed = await this.instances.delete(grant, chosen);
    // Without the grant nothing could be deleted any more. It is gone only if a double click's other half has won.
    if (failed.length > 0 && (await this.account.exists(id)))
      return this.notices.redirectHome(reply, notDeleted(failed));
    await this.account.disconnect(grant);
    if (grant.current) await this.viewers.signOut(reply);
    const deleted = chosen.filter((each) => !failed.includes(each));
    this.notices.redirectHome(reply, disconnected(grant.name, grant.current, deleted, failed));
  }
}
