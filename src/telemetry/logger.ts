import winston from 'winston';

export type Logger = Pick<winston.Logger, 'error' | 'warn' | 'info' | 'debug'> & { child(fields: object): Logger };

export const logLevels = ['error', 'warn', 'info', 'debug'] as const;
export type LogLevel = (typeof logLevels)[number];

const { combine, json, printf, timestamp } = winston.format;

/** Messages may quote what users sent, which must not be able to move the cursor or forge a line. */
const escapeControls = (text: string): string =>
  text.replace(/\p{Cc}/gu, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);

const readable = printf(({ timestamp: time, level, message, ...fields }) => {
  const pairs = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  return escapeControls([String(time).slice(11, 19), level.padEnd(5), String(message), ...pairs].join(' '));
});

/** JSON lines in a pod or a pipe, readable ones on a terminal. */
export function createLogger(level: LogLevel): Logger {
  return winston.createLogger({
    level,
    format: combine(timestamp(), process.stdout.isTTY ? readable : json()),
    transports: [new winston.transports.Console()],
  });
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
