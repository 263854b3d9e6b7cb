// Fills in a page of comments.
"use strict";

/** @type {Record<string, string>} */
const ESCAPES = { "&": "&amp;", "<": "&lt;", ">": "&gt;" };

/** @type {(event: {size: number}) => number} */
exports.handler = ({ size }) => {
  const comments = Array.from({ length: size }, (_, n) => ({
    author: `user${(n * 7919) % 1000}`,
    text: `item ${n} is <better> than ${n - 1} & ${n + 1}`,
  }));
  const rows = comments.map(
    ({ author, text }) => `<li><b>${author}</b> ${text.replace(/[&<>]/g, (c) => ESCAPES[c])}</li>`
  );
  return `<html><ul>${rows.join("\n")}</ul></html>`.split("&lt;").join("").length;
};
