import { type CollectionOptions, type IndexDescription, MongoServerError } from 'mongodb';
import { DeadlineError, within } from '../async/deadline.ts';
import { SingleFlight } from '../async/single-flight.ts';
import { Dependency, Unavailable } from '../health/dependency.ts';
import type { Part } from '../health/part.ts';
import { untraced } from '../telemetry/ambient.ts';
import { serverAttributes } from '../telemetry/span.ts';
import { Documents } from './documents.ts';
import { Indexes } from './indexes.ts';
import { DEADLINE_MS, hasCode, isOutage, isTimeout, lacksIndex, newClient } from './mongo-client.ts';

export { mongoUrl } from './mongo-client.ts';

const CHECK_EVERY_MS = 1000;
/** A round trip slower than this is too imprecise to estimate the server's clock from. */
const MAX_CLOCK_TRIP_MS = 250;
const WRITE_PROBE_MS = 1500;
/** MongoDB's code and Atlas's for a missing right. */
const NOT_ALLOWED = [13, 8000];

export interface Database extends Part {
  collection<Stored extends { _id: string }>(name: string, options?: CollectionOptions): Documents<Stored>;
}

/** `declared` has the indexes of each collection. They are created at start, and again if they go missing. */
export function connectMongo(url: string, declared: Record<string, IndexDescription[]> = {}): Database {
  const client = newClient(url);
  // It connects only when a call has a longer deadline than the socket timeout allows.
  const patient = newClient(url, { socketTimeoutMS: 0 });
  const db = client.db();
  const indexes = new Indexes(db);
  for (const [collection, list] of Object.entries(declared)) indexes.declare(collection, list);
  const probing = new SingleFlight();
  let clockOffsetMs: number | undefined;
  let isStopped = false;

  const dependency: Dependency = new Dependency('mongodb', {
    required: true,
    async probe() {
      if (isStopped) return;
      await client.connect();
      const asked = performance.now();
      const { localTime } = await within(DEADLINE_MS, 'MongoDB', db.command({ hello: 1 }));
      if (clockOffsetMs === undefined || performance.now() - asked < MAX_CLOCK_TRIP_MS) {
        clockOffsetMs = localTime - performance.now();
      }
      await indexes.ensure();
      if (!dependency.isUp) await probing.run('write', writeProbe);
    },
  });
  const timer = setInterval(() => dependency.isUp && dependency.check(), CHECK_EVERY_MS).unref();

  /** A server with a stalled disk still answers `hello`, so only a write shows that it works. */
  async function writeProbe(): Promise<void> {
    const probes = db.collection<{ _id: string }>('waybill_probe');
    const write = probes.updateOne({ _id: 'probe' }, { $currentDate: { at: true } }, { upsert: true });
    await within(WRITE_PROBE_MS, 'MongoDB', write).catch((error: unknown) => {
      if (!hasCode(error, ...NOT_ALLOWED)) throw error;
    });
  }

  /** Calls that are late at the same time share one write. */
  async function canWrite(): Promise<boolean> {
    const [{ status }] = await Promise.allSettled([untraced(() => probing.run('write', writeProbe))]);
    return status === 'fulfilled';
  }

  async function guarded<T>(call: () => Promise<T>, deadlineMs: number = DEADLINE_MS): Promise<T> {
    if (isStopped || !indexes.areInPlace) throw new Unavailable([dependency]);
    // The probe runs while the call is still waiting. One that began later would miss an outage that had just ended.
    let couldWrite: Promise<boolean> | undefined;
    const late = setTimeout(() => (couldWrite = canWrite()), Math.max(deadlineMs / 4, deadlineMs - WRITE_PROBE_MS));
    try {
      // `Documents` has made the span, so the driver's instrumentation must not make a second one.
      return await within(deadlineMs, 'MongoDB', untraced(call));
    } catch (thrown) {
      // A bulk write wraps whatever went wrong, a network error too.
      const error =
        thrown instanceof MongoServerError && thrown.errorResponse instanceof Error ? thrown.errorResponse : thrown;
      if (isTimeout(error) && !isStopped && (await (couldWrite ?? canWrite()))) {
        throw new DeadlineError('MongoDB works, but this call exceeded its time limit', { cause: error });
      }
      if (!isOutage(error)) throw error;
      if (lacksIndex(error) && !indexes.build.isUp) throw new Unavailable([indexes.build], error);
      if (!isStopped) dependency.markDown(error);
      throw new Unavailable([dependency], error);
    } finally {
      clearTimeout(late);
    }
  }

  const { srvHost, hosts } = client.options;
  const shared = {
    guarded,
    indexes,
    server: serverAttributes(srvHost ?? hosts[0]?.host ?? 'localhost', hosts[0]?.port ?? 27_017),
    now: () => new Date(clockOffsetMs === undefined ? Date.now() : clockOffsetMs + performance.now()),
  };
  return {
    collection: (name, options) =>
      new Documents(
        db.collection(name, options),
        async () => (await patient.connect()).db().collection(name, options),
        shared,
      ),
    dependencies: [dependency],
    started: dependency.check(),
    async stop() {
      isStopped = true;
      clearInterval(timer);
      indexes.build.markClosing();
      await untraced(() => Promise.all([client.close(), patient.close()]));
    },
  };
}
