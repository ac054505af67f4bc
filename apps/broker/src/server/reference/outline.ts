import type { OpenAPIObject } from '@nestjs/swagger';
import { curlOf } from './example.js';
import { type Field, fieldOf, fieldsOf, type Schema, typeOf, type TypeWord } from './fields.js';

interface Message {
  description?: string;
  content?: Record<string, { schema?: Schema }>;
}

interface Operation {
  operationId?: string;
  security?: object[];
  summary?: string;
  description?: string;
  tags?: string[];
  parameters?: { name: string; in: string; required?: boolean; description?: string; schema?: Schema }[];
  requestBody?: Message;
  responses: Record<string, Message>;
}

interface Route extends Pick<Operation, 'summary' | 'description'> {
  id: string;
  group: string;
  method: string;
  path: string;
  /** Only for a route that takes a key. The others are a browser's. */
  example?: string;
  input: Field[];
  replies: { status: string; type: TypeWord[]; description?: string; fields: Field[] }[];
}

export interface Outline {
  info: OpenAPIObject['info'];
  groups: { name: string; routes: Route[] }[];
  objects: { name: string; fields: Field[] }[];
}

// Most readers come for a user's token.
const READING_ORDER = [/^\/v1\/users\/.*\/token/, /^\/v1\/(users|connect|tickets)/, /^\/v1\//, /^/];

function schemaOf({ content = {} }: Message = {}): Schema | undefined {
  return Object.values(content)[0]?.schema;
}

/** A row for each status would bury the reply that readers come for. */
function foldingRefusals(responses: Operation['responses']): [string, Message][] {
  const replies = Object.entries(responses);
  const isRefusal = ([status]: [string, Message]): boolean => status === 'default' || Number(status) >= 400;
  const refusals = replies.filter((reply) => isRefusal(reply) && reply[0] !== 'default');
  const description = refusals.map(([status, reply]) => `${status}: ${reply.description}.`).join(' ');
  const folded = refusals
    .slice(0, 1)
    .map(([, reply]): [string, Message] => ['default', { ...reply, description }]);
  return [...replies.filter((reply) => !isRefusal(reply)), ...folded];
}

/** The page lists a field's values beside it, and has no entry for the set's name. */
function withValuesInPlace(document: OpenAPIObject): OpenAPIObject {
  const named = (document.components?.schemas ?? {}) as Record<string, Schema>;
  const inPlace = (_key: string, node: Schema | null): unknown => {
    const set = named[(node?.$ref ?? node?.allOf?.[0]?.$ref)?.split('/').at(-1) ?? ''];
    return set?.enum ? { ...node, ...set, $ref: undefined, allOf: undefined } : node;
  };
  return JSON.parse(JSON.stringify(document, inPlace)) as OpenAPIObject;
}

function routeOf(path: string, method: string, operation: Operation, named: Record<string, Schema>): Route {
  const {
    operationId,
    security,
    summary,
    description,
    tags,
    parameters = [],
    requestBody,
    responses,
  } = operation;
  const given = schemaOf(requestBody);
  const body = given?.$ref ? named[typeOf(given)[0]!.text] : given;
  return {
    id: `${method}${path}`.replace(/\W+/g, '-'),
    group: tags?.[0] ?? 'Other',
    method: method.toUpperCase(),
    path,
    summary,
    description,
    example: security?.length
      ? curlOf({ operationId, method: method.toUpperCase(), path, parameters, body })
      : undefined,
    input: [
      ...parameters.map(({ name, in: place, required, schema, description }) =>
        fieldOf(name, required ? [place, 'required'] : [place], schema, description),
      ),
      ...fieldsOf(body).map((field) => ({ ...field, marks: ['body', ...field.marks] })),
    ],
    replies: foldingRefusals(responses).map(([status, reply]) => ({
      status: status === 'default' ? 'Otherwise' : status,
      type: schemaOf(reply) ? typeOf(schemaOf(reply)) : [],
      description: reply.description,
      fields: fieldsOf(schemaOf(reply)),
    })),
  };
}

/** What the reference page shows, in its order. A request's body stands with its route; other objects, once at the end. */
export function outlineOf(document: OpenAPIObject): Outline {
  const { info, paths, components } = withValuesInPlace(document);
  const named = (components?.schemas ?? {}) as Record<string, Schema>;
  const routes = Object.entries(paths).flatMap(([path, item]) =>
    Object.entries(item as Record<string, Operation>).map(([method, operation]) =>
      routeOf(path, method, operation, named),
    ),
  );
  const rank = ({ path }: Route): number => READING_ORDER.findIndex((pattern) => pattern.test(path));
  routes.sort((a, b) => rank(a) - rank(b));

  const objects = new Map<string, Field[]>();
  const collect = ({ type }: { type: TypeWord[] }): void => {
    for (const { text, link } of type) {
      if (!link || objects.has(text)) continue;
      objects.set(text, fieldsOf(named[text]));
      objects.get(text)?.forEach(collect);
    }
  };
  for (const { input, replies } of routes)
    [...input, ...replies, ...replies.flatMap(({ fields }) => fields)].forEach(collect);

  return {
    info,
    groups: [...new Set(routes.map(({ group }) => group))].map((name) => ({
      name,
      routes: routes.filter(({ group }) => group === name),
    })),
    objects: [...objects.keys()].sort().map((name) => ({ name, fields: objects.get(name) ?? [] })),
  };
}
