import type { Deps } from './deps.ts';
import type { ListQuery, Summary } from './store/shipment-search.ts';

type Page = { items: Summary[]; hasMore: boolean };

export async function listShipments({ search }: Deps, tenantId: string, query: ListQuery): Promise<Page> {
  // One more than was asked for shows whether another page follows.
  const found = await search.list(tenantId, { ...query, limit: query.limit + 1 });
  return { items: found.slice(0, query.limit), hasMore: found.length > query.limit };
}
