import { expect, test } from 'vitest';
import { hasScan, isNews, whyStale } from './scan.ts';
import { MAX_HISTORY, newShipment, withEntry } from './shipment.ts';

const at = (hour) => new Date(Date.UTC(2030, 0, 1, hour));
const scanAt = (hour, status = 'InTransit', location = 'Leeds') => ({
  status,
  location,
  scannedAt: at(hour).toISOString(),
});

const created = newShipment('96385074', 'default', {}, at(8));
const typed = (status) => withEntry(created, { status, location: 'Leeds' }, at(12));
const scanned = withEntry(created, scanAt(10), at(12));
const fromTheFuture = withEntry(created, scanAt(99), at(12));
const full = { ...scanned, history: Array(MAX_HISTORY).fill(scanned.history[1]) };

test.each([
  ['is older than the creation', created, scanAt(1), false],
  ['is older than an update that was no scan', typed('Dispatched'), scanAt(9), false],
  ['is older than the latest scan', scanned, scanAt(9), true],
  [
    'is older than a scan that an update followed',
    withEntry(scanned, { status: 'Dispatched' }, at(13)),
    scanAt(9),
    true,
  ],
  ['is as old as the latest scan', scanned, scanAt(10, 'WaitingCustomer'), false],
  ['was made before the latest scan came, but is newer', scanned, scanAt(11), false],
  ['is an old delivery', scanned, scanAt(1, 'Delivered'), false],
  ['is an old cancellation', scanned, scanAt(1, 'Cancelled'), true],
  ['was made after a future scan came', fromTheFuture, scanAt(13), false],
  ['was made before a future scan came', fromTheFuture, scanAt(11), false],
  ['was made over a day before a future scan came', fromTheFuture, scanAt(-13), true],
  [
    'is older than a scan whose clock was a second ahead',
    withEntry(created, scanAt(12), new Date(at(12) - 1000)),
    scanAt(11),
    true,
  ],
  ['is a pickup of 24 hours before the transit', scanned, scanAt(-14, 'WaitingCustomer'), false],
  ['is a pickup of 25 hours before the transit', scanned, scanAt(-15, 'WaitingCustomer'), true],
  [
    'is an older pickup that follows another status',
    withEntry(created, scanAt(10, 'Dispatched'), at(12)),
    scanAt(9, 'WaitingCustomer'),
    true,
  ],
  ['follows a delivery', typed('Delivered'), scanAt(13), true],
  ['delivers what was cancelled', typed('Cancelled'), scanAt(13, 'Delivered'), true],
  ['meets a full history', full, scanAt(13), true],
  ['ends a full history by a delivery', full, scanAt(1, 'Delivered'), false],
  ['ends a full history by a cancellation', full, scanAt(13, 'Cancelled'), false],
])('a scan that %s', (_, shipment, scan, stale) => {
  expect(Boolean(whyStale(shipment, scan))).toBe(stale);
});

test.each([
  ['the same scan', scanAt(10), true, false],
  ['another note', { ...scanAt(10), note: 'Late' }, true, false],
  ['another time', scanAt(11), false, false],
  ['another status', scanAt(10, 'WaitingCustomer'), false, true],
  ['another place', scanAt(10, 'InTransit', 'York'), false, true],
])('whether %s is a repeat, and whether it is news', (_, scan, repeat, news) => {
  expect([hasScan(scanned.history, scan), isNews(scanned, scan)]).toEqual([repeat, news]);
});
