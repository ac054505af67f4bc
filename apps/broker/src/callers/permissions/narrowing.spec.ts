import 'reflect-metadata';
import fc from 'fast-check';
import { hasScope, mayDo, mayUseMcpProfile, mayUseOscService, mayUseProvider } from '../caller.js';
import { OSC_OPERATIONS } from '../osc-operations.js';
import { covers, parseRule, parseRules, PROXY_METHODS } from '../proxy-rules.js';
import { USER_KEY_SCOPES } from '../user-keys/user-keys.dto.js';
import { capsOf } from './caps.js';
import { narrow } from './narrowing.js';
import {
  ALL_LIMITS,
  byLimit,
  faultInPermissions,
  limitsFromJson,
  limitsToJson,
  permissionsOf,
} from './permissions.js';
import { SCOPES } from './schema.js';
import { storedLimits, toStored } from './storage.js';

// Called a million times, and several times as fast outside Jest's context.
const { rulesAllow } = await globalThis.importOnce('../../dist/apps/broker/src/callers/proxy-rules.js');

const NAMES = ['a', 'b', 'osc'];
const rule = fc
  .tuple(
    fc.constantFrom('*', '*', 'GET', 'POST'),
    fc.constantFrom('*.x', '*.x', 'a.x', 'b.x', '*.*', '*.x:1'),
    fc.array(fc.constantFrom('*', '*', 'a', 'a%2Fb', ''), { maxLength: 1 }),
    fc.constantFrom('/**', '/**', '/a', '/*'),
  )
  .map(([method, host, segments, end]) => `${method} ${[host, ...segments].join('/')}${end}`);

/** Every call that tells two of the rules above apart. */
const SEGMENTS = ['a', 'z', 'a%2Fb', ''];
const pathsOf = (depth) =>
  depth === 0 ? [''] : pathsOf(depth - 1).flatMap((path) => SEGMENTS.map((last) => `${path}/${last}`));
const CALLS = ['GET', 'POST', 'PUT'].flatMap((method) =>
  ['a.x', 'b.x', 'z.x', 'z.z', 'z.x:1'].flatMap((host) =>
    [1, 2, 3].flatMap(pathsOf).map((path) => ({ method, host, path })),
  ),
);

const names = fc.subarray(NAMES, { minLength: 1 });

/** For each limit: values that it may have, uses that tell those apart, and whether a key is allowed a use. */
const TRIALS = {
  providers: { values: names, uses: NAMES, allows: mayUseProvider },
  oscServices: { values: names, uses: NAMES, allows: mayUseOscService },
  proxyRules: {
    values: fc.array(rule, { minLength: 1, maxLength: 3 }),
    uses: CALLS,
    allows: (key, call) => rulesAllow(key.proxyRules, call),
  },
  rateLimit: {
    values: fc.integer({ min: 1, max: 3 }),
    uses: [1, 2, 3, 4],
    allows: ({ rateLimit = Infinity }, count) => count <= rateLimit,
  },
  // It is not asked for, but inherited.
  app: { values: fc.constant('a'), uses: ['a'], allows: ({ app = 'a' }, use) => app === use },
  mcpProfiles: { values: names, uses: NAMES, allows: mayUseMcpProfile },
  oscOperations: {
    values: fc.subarray(['instance.*', 'instance.call', 'instance.read', 'job.*', 'subscription.list'], {
      minLength: 1,
    }),
    uses: OSC_OPERATIONS,
    allows: mayDo,
  },
  instancePrefix: {
    values: fc.constantFrom('a', 'ab', 'b'),
    uses: ['ax', 'abx', 'bx', 'x'],
    allows: ({ instancePrefix = '' }, name) => name.startsWith(instancePrefix),
  },
  maxInstances: {
    values: fc.integer({ min: 0, max: 2 }),
    needs: { instancePrefix: 'a', oscServices: ['a'] },
    // A create of the name "abx" in the service "a", beside these.
    uses: [[], ['a abx1'], ['a abx1', 'a abx2'], ['a ax'], ['b abx'], ['a ax', 'b abx']],
    allows: (key, existing) =>
      capsOf(key).every(({ max, prefix, services }) => {
        const counted = existing.filter((each) => services.some((id) => each.startsWith(`${id} ${prefix}`)));
        return counted.length < max;
      }),
  },
  minBalance: {
    values: fc.integer({ min: 0, max: 2 }),
    uses: [-1, 0, 1, 2],
    allows: ({ minBalance = -Infinity }, balance) => balance >= minBalance,
  },
  needsApproval: {
    values: fc.subarray(['job.delete', 'app.*', 'DELETE a.x/**'], { minLength: 1 }),
    uses: ['job.delete', 'app.*', 'DELETE a.x/**'],
    allows: ({ needsApproval }, unasked) => !needsApproval.some(({ text }) => text === unasked),
  },
};

function afterStorage(key) {
  const stored = JSON.parse(JSON.stringify(toStored('hash', limitsToJson(key))));
  return { scopes: key.scopes, minterCaps: key.minterCaps, ...limitsFromJson(storedLimits(stored)) };
}

function mint(minter, asked) {
  if (faultInPermissions(asked, minter)) return undefined;
  try {
    return afterStorage(narrow(minter, asked));
  } catch (error) {
    if (error.code !== 'forbidden') throw error;
  }
}

test('every limit has a trial', () => {
  expect(Object.keys(TRIALS)).toEqual(ALL_LIMITS.map(({ name }) => name));
});

test.each(ALL_LIMITS.map(({ name }) => name))(
  'a minted key allows what both its minter and its own %s do, and nothing else',
  (name) => {
    const { values, uses, allows, needs } = TRIALS[name];
    const perhaps = fc.option(values, { nil: undefined });
    let minted = 0;
    fc.assert(
      fc.property(perhaps, perhaps, (own, wanted) => {
        const scopes = [name === 'mcpProfiles' ? 'mcp' : 'proxy'];
        const minter = permissionsOf({ scopes, ...needs, [name]: own });
        const asked = { scopes, ...needs, [name]: wanted };
        const key = mint(minter, asked);
        if (!key) return;
        minted++;
        const asAsked = permissionsOf(asked);
        expect(
          uses.find((use) => allows(key, use) !== (allows(minter, use) && allows(asAsked, use))),
        ).toBeUndefined();
      }),
      { seed: 14, numRuns: 400 },
    );
    expect(minted).toBeGreaterThan(100);
  },
);

test('a minted key never has a scope or a use that its minter lacks, and asking for one is refused', () => {
  // Each is mostly left out, or hardly a request would get past all of them.
  const limits = byLimit(({ name }) =>
    fc.oneof({ arbitrary: fc.constant(undefined), weight: 2 }, { arbitrary: TRIALS[name].values, weight: 1 }),
  );
  const minters = fc.record({ ...limits, scopes: fc.shuffledSubarray([...SCOPES], { minLength: 7 }) });
  const requests = fc.record({ ...limits, scopes: fc.subarray([...USER_KEY_SCOPES], { maxLength: 1 }) });
  const checks = [...Object.values(TRIALS), { uses: SCOPES, allows: hasScope }];
  const outcomes = { minted: 0, refused: 0 };
  fc.assert(
    fc.property(minters.map(permissionsOf), requests, (minter, request) => {
      const asked = request.scopes.includes('mcp')
        ? request
        : { ...request, scopes: ['proxy', ...request.scopes], mcpProfiles: undefined };
      const key = mint(minter, asked);
      outcomes[key ? 'minted' : 'refused']++;
      if (!key) return;
      const exceeds = (other) =>
        checks.some(({ uses, allows }) => uses.some((use) => allows(other, use) && !allows(minter, use)));
      const asAsked = {
        ...key,
        ...byLimit(({ name, hold }) => (asked[name] ? hold(asked[name]) : key[name])),
        // What is asked for is added to the minter's, and does not replace it.
        needsApproval: key.needsApproval,
      };
      expect([exceeds(key), exceeds(asAsked)]).toEqual([false, false]);
    }),
    { seed: 14, numRuns: 1000 },
  );
  expect(Math.min(outcomes.minted, outcomes.refused)).toBeGreaterThan(50);
});

test("a minted key's own cap and its minter's both hold, however it narrows the names that count", () => {
  const { uses, allows, values } = TRIALS.maxInstances;
  const minter = (max) => ({
    scopes: ['proxy'],
    instancePrefix: 'a',
    oscServices: ['a', 'b'],
    maxInstances: max,
  });
  const requests = fc.record(
    {
      scopes: fc.constant(['proxy']),
      instancePrefix: fc.constant('ab'),
      oscServices: fc.constant(['a']),
      maxInstances: values,
    },
    { requiredKeys: ['scopes'] },
  );
  fc.assert(
    fc.property(values.map(minter), requests, (own, asked) => {
      const key = mint(permissionsOf(own), asked);
      fc.pre(key !== undefined);
      const both = [own, { ...own, ...asked }].map(permissionsOf);
      expect(uses.map((use) => allows(key, use))).toEqual(
        uses.map((use) => both.every((each) => allows(each, use))),
      );
    }),
    { seed: 14 },
  );
});

test.each([
  [['* *.x/a/**'], 'GET b.x/a/*/c', true],
  [['GET a.x/*'], 'GET a.x/*', true],
  [PROXY_METHODS.map((method) => `${method} a.x/**`), '* a.x/b', true],
  [['* a.x/**'], 'WS a.x/b', true],
  [['GET a.x/**'], 'WS a.x/b', false],
  [['WS a.x/**'], 'GET a.x/b', false],
  [['GET a.x/**'], '* a.x/b', false],
  [['* a.x/**'], 'GET *.x/b', false],
  [['* a.x/*'], 'GET a.x/**', false],
  [['* a.x/*'], 'GET a.x/b%2Fc', false],
])('%j cover %s: %s', (wide, narrower, expected) => {
  expect(covers(parseRules(wide), parseRule(narrower))).toBe(expected);
});
