import type { Command } from 'commander';
import { addresses } from '../stack/addresses.ts';
import { pastedTraceId } from './pasted-id.ts';

export function register(program: Command): void {
  program
    .command('trace')
    .description('print a trace as a waterfall, with its logs in place')
    .argument('<id...>', 'a trace id, or a whole traceresponse or traceparent header')
    .option('--url <url>', "the inspector or Jaeger (default: the running stack's)")
    .option('--wait <seconds>', 'how long to wait for a trace that is still arriving', '6')
    .action(async (words: string[], options: { url?: string; wait: string }) => {
      const id = pastedTraceId(words.join(' '));
      if (!id) throw new Error("That is not a trace id. Give its 32 hex digits, or a response's traceresponse header.");
      const url = options.url ?? addresses().traces;
      if (!/^https?:$/.test(URL.parse(url)?.protocol ?? '')) {
        throw new Error('--url takes an address such as http://127.0.0.1:16686');
      }
      const seconds = Number(options.wait);
      if (!(seconds >= 0)) throw new Error('--wait takes a number of seconds, such as 10');

      const { awaitTrace } = await import('./await-trace.ts');
      const { waterfall } = await import('./waterfall.ts');
      const trace = await awaitTrace(url, id, seconds * 1000);
      if (!trace) {
        throw new Error(
          `${url} has no trace ${id}. Traces are kept in memory, so a restart loses them: send the request again.`,
        );
      }
      console.log(`${waterfall(trace)}\n${new URL(`/trace/${id}`, url)}`);
    });
}
