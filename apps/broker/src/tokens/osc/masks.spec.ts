import { MASK, maskTokens, maskTokensSoFar } from './masks.js';

const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');
const jwt = (claims) => `${encode({ alg: 'HS256' })}.${encode(claims)}.${'s'.repeat(43)}`;
const PAT = jwt({ tenantId: 'acme' });

test.each([
  ['JSON', (token) => `{"a":"x\\n${token}","b":"${jwt({ iss: 'other' })}"}`],
  ['a sentence', (token) => `token...${token}. hey${token}`],
  ['a long word', (token) => `eyJ${'a'.repeat(8150)}.${token}.${'b'.repeat(8150)}`],
])("OSC's tokens in %s are masked, wherever the text is cut", (_, around) => {
  const text = around(PAT);
  for (let cut = 0; cut <= text.length; cut += text.length > 1000 ? 31 : 1) {
    const { masked, rest } = maskTokensSoFar(text.slice(0, cut));
    expect(masked + maskTokens(rest + text.slice(cut))).toBe(around(MASK));
  }
});
