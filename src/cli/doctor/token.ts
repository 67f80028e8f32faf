import { decodeJwt } from 'jose';
import type { Target, TlsTexts } from '../access.ts';
import { describeHolder, poolIn, tradeWith, type TradeFlags } from '../login.ts';
import { findToken } from '../login/token.ts';
import { trade } from '../login/trade.ts';
import type { Check } from './connection.ts';

/** A CA with no certificate beside it is all that a job with a token has. */
export function wantsToken(flags: TradeFlags & Partial<Record<'tlsdir' | 'tlscert' | 'tlskey', string>>): boolean {
  const { tokenEnv, tokenFile, audience, tlscacert, tlsdir, tlscert, tlskey } = flags;
  return (tokenEnv ?? tokenFile ?? audience) !== undefined || Boolean(tlscacert && !(tlsdir ?? tlscert ?? tlskey));
}

/** Each check has run, and passed, before the next is asked for. The last gives what a login would. */
export async function* tokenChecks(flags: TradeFlags): AsyncGenerator<Check, { target: Target; files?: TlsTexts }> {
  const { target, ca } = await poolIn(flags);
  let token = '';
  let files: TlsTexts | undefined;
  yield {
    name: 'token',
    async run() {
      const found = await findToken(flags, target.host, process.env);
      const { iss, aud, sub } = decodeJwt((token = found.token));
      return `from ${found.source}: issued by ${iss} to ${sub}, for ${[aud].flat().join(' and ')}`;
    },
  };
  yield {
    name: 'login',
    async run(progress) {
      files = await trade({ ...tradeWith(flags, target), ca, token, patienceMs: 0 }, progress);
      return `as ${describeHolder(files)}`;
    },
  };
  return { target, files };
}
