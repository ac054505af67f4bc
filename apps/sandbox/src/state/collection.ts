import { Refusal } from '../refusal.js';

const MAX_ITEMS = 100;

/** A workspace's things of one kind, by name. */
export class Collection<Item> {
  private readonly items = new Map<string, Item>();

  constructor(private readonly kind: string) {}

  list(): Item[] {
    return [...this.items.values()];
  }

  find(name: string): Item | undefined {
    return this.items.get(name);
  }

  get(name: string): Item {
    const item = this.items.get(name);
    if (item === undefined) throw new Refusal(404, 'not_found', `No such ${this.kind}`);
    return item;
  }

  add(name: string, item: Item): Item {
    if (this.items.has(name)) throw new Refusal(409, 'name_taken', 'The name is already taken');
    return this.put(name, item);
  }

  put(name: string, item: Item): Item {
    if (!this.items.has(name) && this.items.size >= MAX_ITEMS)
      throw new Refusal(403, 'limit_reached', `At most ${MAX_ITEMS} of this kind (${this.kind})`);
    this.items.set(name, item);
    return item;
  }

  remove(name: string): void {
    this.get(name);
    this.items.delete(name);
  }
}
