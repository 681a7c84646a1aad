// A terminal or a service manager signals the whole process group, and acting on that is the primary's job.
// Loading takes a while, so this file has no static import.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
await import('./worker.js');
