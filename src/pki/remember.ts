import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';

/** A pool has six certificates and one for each further client, so this is enough for a thousand pools. */
const maxAnswers = 10_000;

/** For a question about PEM that takes milliseconds, and is asked again in every pass. It keeps no key, only a digest. */
export function remembering<Answer>(ask: (...pems: string[]) => Answer): (...pems: string[]) => Answer {
  const answers = new LRUCache<string, { answer: Answer }, string[]>({
    max: maxAnswers,
    memoMethod: (_digest, _stale, { context }) => ({ answer: ask(...context) }),
  });
  return (...pems) =>
    answers.memo(createHash('sha256').update(JSON.stringify(pems)).digest('base64'), { context: pems }).answer;
}
