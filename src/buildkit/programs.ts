/** Programs for steps of our own that must not depend on any image. Each is a few system calls, in machine code. */

type Code = Record<'amd64' | 'arm64', string[]>;

/** `exit(0)` */
const exit: Code = {
  amd64: ['b83c000000 31ff 0f05'],
  arm64: ['d2800000 d2800ba8 d4000001'],
};

/** As `mv FROM TO` between two file systems. It exits with the error's number, if the copy has one. */
const move: Code = {
  amd64: [
    '488b7c2410 31f6 b802000000 0f05 89c3', // from = open(argv[1], O_RDONLY)
    '488b7c2418 be80010000 b855000000 0f05', // to = creat(argv[2], 0600)
    '89c7 89de 31d2 41ba00000040 b828000000 0f05', // do sent = sendfile(to, from, NULL, 1 << 30)
    '85c0 7ff5 89c3', // while (sent > 0)
    '488b7c2410 b857000000 0f05', // unlink(argv[1])
    '89df f7df b83c000000 0f05', // exit(-sent)
  ],
  // The same, line for line.
  arm64: [
    '92800c60 f9400be1 d2800002 d2800708 d4000001 aa0003f3',
    '92800c60 f9400fe1 d2804822 d2803003 d4000001 aa0003f4',
    'aa1303e1 d2800002 d2a80003 d28008e8 aa1403e0 d4000001',
    'f100001f 54ffffac aa0003f3',
    '92800c60 f9400be1 d2800468 d4000001',
    'cb1303e0 d2800ba8 d4000001',
  ],
};

export const trialProgram = (architecture: string): Buffer => executable(exit, architecture);

/** Its bytes are part of the cache keys under which saves are stored, so they must never change. */
export const moveProgram = (architecture: string): Buffer => executable(move, architecture);

/** The least that Linux will run: an ELF header, one segment that maps the whole file, and the code. */
function executable({ amd64, arm64 }: Code, architecture: string): Buffer {
  const bytesOf = (lines: string[]): Buffer => Buffer.from(lines.join('').replaceAll(' ', ''), 'hex');
  const [machine, code] = architecture === 'arm64' ? [183, bytesOf(arm64).swap32()] : [62, bytesOf(amd64)];
  const [base, headerBytes, segmentBytes] = [0x400000, 64, 56];
  const size = headerBytes + segmentBytes + code.length;
  const words = (...values: number[]): Buffer => Buffer.from(Uint32Array.from(values).buffer);
  const longs = (...values: number[]): Buffer => words(...values.flatMap((value) => [value, 0]));
  const shorts = (...values: number[]): Buffer => Buffer.from(Uint16Array.from(values).buffer);
  const [isExecutable, load, readAndExecute] = [2, 1, 5];
  return Buffer.concat([
    Buffer.from('\x7fELF\x02\x01\x01'.padEnd(16, '\0'), 'latin1'),
    shorts(isExecutable, machine),
    words(1),
    longs(base + headerBytes + segmentBytes, headerBytes, 0),
    words(0),
    shorts(headerBytes, segmentBytes, 1, 0, 0, 0),
    words(load, readAndExecute),
    longs(0, base, base, size, size, 0x10000),
    code,
  ]);
}
