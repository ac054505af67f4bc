import type { Refusal } from '../refusal.js';
import { template, type Page } from './layout.js';

const body = template<{ code: string; message: string }>(`
<p><%= it.message %>.</p>
<p class="note">Error code: <code><%= it.code %></code></p>`);

export function refusalPage({ code, message }: Refusal): Page {
  return { title: 'This request cannot be authorized', html: body({ code, message }) };
}
