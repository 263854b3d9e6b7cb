// As much of Node.js as our scripts use, for the type checker.
interface Bytes extends Uint8Array {
  toString(encoding?: string, start?: number, end?: number): string;
}
declare function gc(options?: { type: string }): void;
declare function setImmediate(callback: (value?: unknown) => void): void;
declare const Buffer: { alloc(size: number): Bytes };
declare const process: { argv: string[]; exit(status: number): never };
declare module "fs" {
  function readSync(fd: number, buffer: Bytes, offset: number, length: number, position: null): number;
  function writeSync(fd: number, text: string): number;
}
declare module "v8" {
  function getHeapStatistics(): { total_physical_size: number; used_heap_size: number };
  function setFlagsFromString(flags: string): void;
}
