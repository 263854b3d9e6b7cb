// Counts the groups that random links leave among some people.
"use strict";

/** @typedef {{parent: Person | null, name: string}} Person */

/** @type {(person: Person) => Person} */
function root(person) {
  let found = person;
  while (found.parent !== null) found = found.parent;
  if (found !== person) person.parent = found;
  return found;
}

/** @type {(event: {size: number}) => number} */
exports.handler = ({ size }) => {
  /** @type {Person[]} */
  const people = Array.from({ length: size }, (_, n) => ({ parent: null, name: `person ${n}` }));
  let random = 1;
  const anyone = () => people[(random = (random * 16807) % 2147483647) % size];
  for (let links = 0; links < size / 2; links++) {
    const pair = [root(anyone()), root(anyone())];
    if (pair[0] !== pair[1]) pair[0].parent = pair[1];
  }
  return new Set(people.map((person) => root(person).name)).size;
};
