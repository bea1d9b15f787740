import { topic } from '../../shared/messaging/topic.ts';
import { z } from 'zod';

export const bookingsTopic = (name = 'bookings') =>
  topic(name, {
    source: '/clinic',
    events: { 'booking.changed': z.object({ bookingId: z.string(), label: z.string(), note: z.string().optional() }) },
    subscriptions: { [`${name}.diary`]: ['booking.changed'], [`${name}.billing`]: ['booking.changed'] },
    subject: ({ bookingId }) => bookingId,
  });
