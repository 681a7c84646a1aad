/** A mistake in what the user supplied. The message is the whole text to show, with no stack trace. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
}
