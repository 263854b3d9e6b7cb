// Serves one handler on Node.js. docs/studies/desiccant.md describes the lines that it reads and writes.
"use strict";
{
  const fs = require("fs");
  const v8 = require("v8");
  const [file, name] = process.argv.slice(1);

  /** @type {(status: string, live: number, text: unknown) => void} */
  const reply = (status, live, text) => {
    const heap = v8.getHeapStatistics().total_physical_size;
    fs.writeSync(1, `\n\x01${status} ${heap} ${live} ${JSON.stringify(text)}\n`);
  };

  const buffer = Buffer.alloc(1 << 16);
  /** @type {() => string} */
  const nextLine = () => {
    let length = 0;
    do {
      const count = fs.readSync(0, buffer, length, buffer.length - length, null);
      if (count === 0) process.exit(0);
      length += count;
    } while (buffer[length - 1] !== 10);
    return buffer.toString("utf8", 0, length - 1);
  };

  /** @type {(milliseconds: number) => Promise<unknown>} */
  const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));

  // V8's own memory-reducing collection also drops the shapes that optimised code rests on. A plain
  // one shrinks the young generation too, if the last ten show hardly any allocation in their time.
  const reclaim = async () => {
    const minor = { type: "minor" };
    // The compiler's results would count as allocation.
    await pause(50);
    for (let count = 0; count < 11; count++) gc(minor);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
    v8.setFlagsFromString("--compact-on-every-full-gc");
    gc();
    v8.setFlagsFromString("--no-compact-on-every-full-gc");
    // Other threads return the pages.
    await pause(10);
  };

  const serve = async () => {
    const handler = (file.endsWith(".mjs") ? await import(file) : require(file))[name];
    if (typeof handler !== "function") throw new Error(`${file} exports no function ${name}`);
    reply("ok", 0, null);
    for (;;) {
      const line = nextLine();
      let [status, answer, live] = ["ok", /** @type {unknown} */ (null), 0];
      try {
        if (line.startsWith("invoke ")) {
          answer = await handler(JSON.parse(line.slice(7)));
        } else {
          await (line === "collect" ? gc() : reclaim());
          live = v8.getHeapStatistics().used_heap_size;
        }
        // V8's own tasks get their turn, as they would between a server's requests.
        await new Promise(setImmediate);
      } catch (error) {
        [status, answer] = ["error", String(error)];
      }
      reply(status, live, answer);
    }
  };

  serve().catch((error) => {
    console.error(String(error).split("\n")[0]);
    process.exit(1);
  });
}
