// A user's mistakes, for both outboxes.
import { topic } from '../../shared/messaging/topic.ts';
import { bookingsTopic } from './bookings.ts';
import { bookings, changed } from './rig.ts';

const body = bookings.events['booking.changed'];
const rooms = topic('rooms', { source: '/clinic', events: { 'room.booked': body } });
const data = { bookingId: 'a', label: 'stranger' };

/** Events that the outbox of `bookings` must refuse, each with its error. */
export const strangers = [
  [rooms.event('room.booked', data), /room\.booked.*rooms.*bookings/],
  [bookingsTopic('visits').event('booking.changed', data), /booking\.changed.*visits.*bookings/],
  [{ ...rooms.event('room.booked', data) }, /room\.booked.*bookings/],
  [{ ...changed('a', 'stranger'), type: 'toString' }, /toString.*bookings/],
];

export const PLACES = ['schema', 'subject', 'time', 'attributes'];

const throwsIn = (place, otherwise) => (given) => {
  if (given.label === place) throw new Error(`No ${place}`);
  return otherwise(given);
};

/** `bookings`, with code that throws in the place that an event's label names. */
export const touchy = topic('bookings', {
  ...bookings,
  events: { 'booking.changed': body.transform(throwsIn('schema', (given) => given)) },
  subject: throwsIn('subject', ({ bookingId }) => bookingId),
  time: throwsIn('time', () => undefined),
  attributes: throwsIn('attributes', () => ({})),
});

/** It has no time of its own, so that the topic is asked for one. */
export const throwingIn = (place) => ({ ...changed(place, place), time: undefined });

export const touchyEvents = () => [
  ...PLACES.flatMap((place) => [throwingIn(place), changed(place, `behind ${place}`)]),
  changed('good', 'good'),
];
