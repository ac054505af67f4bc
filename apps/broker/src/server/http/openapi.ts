import type { INestApplication } from '@nestjs/common';
import { DocumentBuilder, type OpenAPIObject, SwaggerModule } from '@nestjs/swagger';
import { VERSION } from '#config';
import { nameTypes, type SchemaNode, type Schemas } from './named-types.js';
import { operationIdOf } from './operation-ids.js';
import { PROBLEM_STATUS } from './problem.js';
import { refusalsOf } from './refusals.js';

interface Message {
  description?: string;
  headers?: object;
  content?: Record<string, { schema?: SchemaNode }>;
}

interface Operation {
  operationId: string;
  security?: unknown[];
  parameters?: { name: string }[];
  requestBody?: Message;
  responses: Record<string, Message>;
}

const TEXTS = { type: 'array', items: { type: 'string' } };

const PROBLEM: SchemaNode = {
  type: 'object',
  required: ['type', 'title', 'status', 'code', 'detail', 'requestId'],
  properties: {
    type: { type: 'string' },
    title: { type: 'string' },
    status: { type: 'integer' },
    code: { type: 'string', enum: Object.keys(PROBLEM_STATUS) },
    detail: { type: 'string' },
    requestId: { type: 'string' },
    workspaces: {
      ...TEXTS,
      description: 'With workspace_required, and with not_connected for a wrong workspace.',
    },
    deadWorkspaces: { ...TEXTS, description: 'Those of `workspaces` that need a reconnect.' },
    approval: {
      type: 'object',
      description: 'With approval_required and approval_denied.',
      required: ['id', 'url', 'expiresAt'],
      properties: {
        id: { type: 'string' },
        url: { type: 'string' },
        expiresAt: { type: 'string', format: 'date-time' },
      },
    },
  },
};

const REDIRECT: Message = {
  description: 'The browser is sent on.',
  headers: { Location: { required: true, schema: { type: 'string' } } },
};

const jsonOf = (message?: Message): SchemaNode | undefined => message?.content?.['application/json']?.schema;

/** Where a handler declares no reply, Nest makes up an empty 200 or 201. One for browsers then redirects. */
function repliesOf(method: string, path: string, { responses }: Operation): Operation['responses'] {
  const declared = Object.values(responses).some(({ content, description }) => content ?? description);
  if (declared || !path.startsWith('/auth/')) return responses;
  if (method === 'get') return { 302: REDIRECT };
  return {
    204: { description: 'Done.' },
    303: { ...REDIRECT, description: 'Done, for a form that accepts HTML.' },
  };
}

function complete(method: string, path: string, operation: Operation, schemas: Schemas): void {
  const { security = [], parameters = [], requestBody } = operation;
  const replies = repliesOf(method, path, operation);
  const lists = jsonOf(replies[200])?.properties?.nextCursor !== undefined;
  const operationId = operationIdOf(method, path, { lists, creates: 201 in replies });
  const body = schemas[jsonOf(requestBody)?.$ref?.split('/').at(-1) ?? ''];
  const inputs = [...parameters.map(({ name }) => name), ...Object.keys(body?.properties ?? {})];
  const refusals = refusalsOf({
    operationId,
    path,
    inputs,
    needsKey: security.length > 0,
    hasBody: Boolean(body),
  });
  Object.assign(operation, { operationId, security, responses: { ...refusals, ...replies } });
}

export function describeApi(app: INestApplication): OpenAPIObject {
  const base = new DocumentBuilder()
    .setTitle('osc-auth-broker')
    .setDescription('Gives your services a currently valid token for a user.')
    .setVersion(VERSION)
    .addBearerAuth({ type: 'http', scheme: 'bearer', bearerFormat: 'API key' })
    .build();
  const created = SwaggerModule.createDocument(app, base);
  ((created.components ??= {}).schemas ??= {}).Problem = PROBLEM;
  // Nest shares objects between routes, and each is changed in place below.
  const document = JSON.parse(JSON.stringify(created)) as OpenAPIObject;
  const schemas = document.components?.schemas as Schemas;
  for (const [path, operations] of Object.entries(document.paths)) {
    // Nest documents a route that takes any method under these too, and the proxy refuses them.
    for (const method of ['search', 'query', 'trace']) Reflect.deleteProperty(operations, method);
    for (const [method, operation] of Object.entries(operations as Record<string, Operation>))
      complete(method, path, operation, schemas);
  }
  nameTypes(document, schemas);
  return document;
}
