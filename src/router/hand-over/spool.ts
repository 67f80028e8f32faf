/**
 * Brings a script's output to the router in files. A daemon relays output 32 KiB at a time, and clears a buffer of 1 MiB
 * for each such message. Reading files takes both of us less work.
 */
import { PassThrough } from 'node:stream';
import type { Batch, ExecOptions } from '../../buildkit/container-runner.ts';
import { sizeOf } from '../../buildkit/framing.ts';

export const spoolPath = '/spool';

const pieceBytes = 4 * 2 ** 20;
/** One is passed on, one is on its way to us, and one is being written. */
const files = 3;
const request: Batch = [Buffer.from('\n')];

interface Spool {
  run: (script: string, options: ExecOptions) => AsyncGenerator<Batch>;
  read: (path: string) => Promise<Uint8Array>;
}

/** For each line of input, puts the next piece in a file, and prints one byte. ext4 would flush a file that we truncated. */
const spooled = (script: string): string => `set -eo pipefail
exec 3<&0
( ${script}
) </dev/null | while read -r _ <&3; do
  file=${spoolPath}/$((piece++ % ${files}))
  rm -f $file
  dd of=$file bs=${pieceBytes} count=1 iflag=fullblock status=none
  echo
done`;

/** Yields the output no faster than it is taken, and throws if the script fails. */
export async function* throughSpool({ run, read }: Spool, script: string, signal?: AbortSignal): AsyncGenerator<Batch> {
  const requests = new PassThrough({ objectMode: true });
  for (let file = 0; file < files; file++) requests.write(request);

  let written = 0;
  let ahead: Promise<Uint8Array> | undefined;
  try {
    for await (const signs of run(spooled(script), { input: requests, signal, atOnce: true })) {
      for (let count = sizeOf(signs); count > 0 && !requests.writableEnded; count--) {
        const current = ahead;
        ahead = read(`/${written++ % files}`);
        ahead.catch(() => undefined);
        const piece = await current;
        if (!piece) continue;
        // Only the last piece is short.
        if (piece.length < pieceBytes) requests.end();
        else requests.write(request);
        yield [piece];
      }
    }
  } finally {
    requests.end();
  }
}
