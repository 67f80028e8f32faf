/** Far more than any answer that we ask for, and little enough to keep. */
const maxBytes = 32 * 2 ** 20;
/** What it takes to keep a reply, however short. */
const overheadBytes = 1024;

/** For one question to a daemon that might never stop answering. Counts each reply, and says whether it still fits. */
export function replyBudget(): (reply: Uint8Array) => boolean {
  let room = maxBytes;
  return (reply) => (room -= reply.length + overheadBytes) >= 0;
}
