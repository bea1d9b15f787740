/**
 * SQL that stores a backlog as `add` would, only faster. `subject` is an expression of `n`, which counts the rows from 1
 * and is each event's label.
 */
export const fillOutbox = (rows: number, subject: string) => `
  insert into waybill_outbox (topic, subject_hash, entry)
  select 'bookings', translate(encode(sha256(convert_to(subject, 'utf8')), 'base64'), '+/=', '-_'), json_build_object(
    'event', json_build_object('id', gen_random_uuid(), 'type', 'booking.changed', 'tenantId', 'default', 'time', now(),
      'data', json_build_object('bookingId', subject, 'label', n::text)),
    'cause', json_build_object('traceparent', '00-' || md5(n::text) || '-1111111111111111-01'))
  from generate_series(1, ${rows}) n, lateral (select (${subject})::text as subject) named order by n`;
