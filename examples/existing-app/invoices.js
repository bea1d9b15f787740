import { topic } from 'waybill';
import { z } from 'zod';

export const invoices = topic('invoices', {
  source: '/shop/invoices',
  events: { 'invoice.issued': z.object({ id: z.string(), cents: z.int() }) },
  subscriptions: { 'invoices.books': ['invoice.issued'] },
  subject: (data) => data.id,
});
