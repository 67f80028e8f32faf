/** Runs the listener now if the signal has aborted already. */
export function onAbort(signal: AbortSignal, listener: () => void): void {
  if (signal.aborted) listener();
  else signal.addEventListener('abort', listener);
}

/** What the task gives, or the signal's reason if that comes first. The task goes on either way. */
export function unlessAborted<T>(signal: AbortSignal, task: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    onAbort(signal, abort);
    void task.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
