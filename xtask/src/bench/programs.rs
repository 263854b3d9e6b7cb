//! The Linux programs of the benchmark.

use std::path::PathBuf;

use anyhow::Result;

use super::compile;
use crate::{programs, sysroot};

pub struct Program {
    pub name: &'static str,
    /// The tree of its libraries.
    pub tree: PathBuf,
    pub file: PathBuf,
    pub arguments: Vec<String>,
    /// The same source, built for the host.
    pub native: Option<PathBuf>,
}

const GRAPH: &str = "exec(open('examples/bench/graph.py').read() * TIMES)";
const SQL: [&str; 2] = [".open :memory:", ".read examples/bench/orders.sql"];

const RUBY: &str = "require 'erb'; require 'json'
    Item = Struct.new(:name, :price, :tags)
    items = (1..400).map { |n| Item.new(\"item #{n}\", n * 7 % 101, %w[a b c].rotate(n)) }
    page = ERB.new('<% items.each do |it| %><li><%= it.name.capitalize %>: <%= it.tags.join(\"/\") %><% end %>')
    (40 * TIMES).times do
      groups = items.group_by { |it| it.price / 10 }.transform_values { |all| all.sum(&:price) }
      JSON.parse(JSON.generate(items.map(&:to_h))).sort_by { |it| [it['price'], it['name']] }
      puts page.result(binding).scan(/\\d+/).size, groups.size
    end";

const PHP: &str = "class Node { public $kids = []; function __construct(public $name) {}
      function size() { return array_reduce($this->kids, fn($sum, $kid) => $sum + $kid->size(), 1); } }
    for ($round = 0; $round < 40 * TIMES; $round++) {
      $nodes = [new Node('root')]; $counts = [];
      for ($n = 1; $n < 3000; $n++) {
        $nodes[] = $nodes[$n * 7 % count($nodes) >> 1]->kids[] = new Node(sprintf('n%x', $n * $n % 997));
        $key = strtoupper(substr($nodes[$n]->name, 1)); $counts[$key] = ($counts[$key] ?? 0) + 1;
      }
      uksort($counts, fn($a, $b) => [$counts[$b], $a] <=> [$counts[$a], $b]);
      echo $nodes[0]->size(), ' ', count(json_decode(json_encode($counts), true)), PHP_EOL;
    }";

const GAWK: &str = "BEGIN { for (n = 0; n < 100000 * TIMES; n++) {
      $0 = sprintf(\"host%d GET /page/%d %d\", n % 97, n * n % 1009, n % 5000)
      if ($3 ~ /[0-4]$/) { sub(/page/, \"even\", $3); bytes[$1] += $4 }
      hits[$3]++
    } print asorti(hits), length(bytes) }";

const LUA: &str =
    "local function tree(depth) return depth == 0 and {} or {tree(depth - 1), tree(depth - 1)} end
    local function size(node) return node[1] and 1 + size(node[1]) + size(node[2]) or 1 end
    for round = 1, 30 * TIMES do
      local words = {}
      for n = 1, 3000 do words[n] = ('%x'):format(n * n % 9973):reverse() end
      table.sort(words, function(a, b) return a > b end)
      print(size(tree(12)), select(2, table.concat(words, ' '):gsub('%d+', '#')))
    end";

const PERL: &str = "for my $round (1 .. 20 * TIMES) {
      my $text = join ' ', map { sprintf 'w%o=%d', $_ * $_ % 1021, $_ } 1 .. 8000;
      my %all; push @{$all{$1}}, $2 while $text =~ /(\\w+)=(\\d+)/g;
      print scalar(map { lc } sort { @{$all{$b}} <=> @{$all{$a}} or $a cmp $b } keys %all), qq(\\n);
    }";

const JQ: &str = "[range(30000 * TIMES) | {id: ., name: \"user \\(. * . % 499)\", score: (. % 89)}]
    | group_by(.name) | map({name: .[0].name, total: (map(.score) | add)}) | tojson | fromjson | length";

/// Those that we profile, and those that we never do. Those that loop do their work so many `times`.
pub fn all(times: usize) -> Result<[Vec<Program>; 2]> {
    let (count, define) = (times.to_string(), format!("-DTIMES={times}"));
    let (small, large) = (sysroot::ensure()?, programs::tree()?);
    let ours = |name, compiler: &str, flags: &[&str], source| -> Result<Program> {
        let native = compile(compiler, flags, source)?;
        let file = compile(&format!("riscv64-linux-gnu-{compiler}"), flags, source)?;
        Ok(Program { name, tree: small.clone(), file, arguments: Vec::new(), native: Some(native) })
    };
    let debians = |name, tree: &PathBuf, file, arguments: &[&str]| Program {
        name,
        tree: tree.clone(),
        file: tree.join(file),
        arguments: arguments.iter().map(|word| word.replace("TIMES", &count)).collect(),
        native: None,
    };
    let cc1 = "usr/libexec/gcc/riscv64-linux-gnu/14/cc1";
    let cc1_flags = [
        "-quiet",
        "-march=rv64gc",
        "-mabi=lp64d",
        "-O3",
        "-ffreestanding",
        "examples/bench/integer.c",
        "-o",
        "-",
    ];
    let [bash, perl] = ["usr/bin/bash", "usr/bin/perl"].map(|file| large.join(file));
    let [bash, perl] = [bash.to_string_lossy(), perl.to_string_lossy()];
    let profiled = vec![
        ours("Integer", "gcc", &["-static"], "integer.c")?,
        ours("Floating point", "gcc", &["-static", "-lm"], "float.c")?,
        ours("C++ containers", "g++", &["-static", &define], "containers.cpp")?,
        ours("C with many allocations", "gcc", &[], "allocations.c")?,
        debians("CPython start-up", &small, "usr/bin/python3", &["-c", "pass"]),
        debians("CPython, JSON and graph", &small, "usr/bin/python3", &["-c", GRAPH]),
        debians(
            "sqlite3",
            &small,
            "usr/bin/sqlite3",
            &[&[":memory:"], &SQL.repeat(times)[1..]].concat(),
        ),
        debians("Ruby", &large, "usr/bin/ruby", &["-e", RUBY]),
        debians("PHP", &large, "usr/bin/php8.4", &["-n", "-r", PHP]),
        debians("gawk", &large, "usr/bin/gawk", &[GAWK]),
        debians("GCC", &large, cc1, &cc1_flags),
        debians("xz", &large, "usr/bin/xz", &["-T1", "-c", &bash]),
    ];
    let held_out = vec![
        debians("Lua", &large, "usr/bin/lua5.4", &["-e", LUA]),
        debians("Perl", &large, "usr/bin/perl", &["-e", PERL]),
        debians("jq", &large, "usr/bin/jq", &["-n", JQ]),
        debians("bzip2", &large, "usr/bin/bzip2", &["-c", &perl]),
    ];
    Ok([profiled, held_out])
}

/// Ten runs of about two billion instructions or more. Only the first five took part in developing sampling.
pub fn long() -> Result<Vec<Program>> {
    let mut all = Vec::from_iter(all(2)?.into_iter().flatten());
    let names =
        ["C++", "C with", "CPython,", "sqlite3", "Ruby", "PHP", "gawk", "Perl", "jq", "bzip2"];
    let place = |program: &Program| names.iter().position(|name| program.name.starts_with(name));
    all.retain(|program| place(program).is_some());
    all.sort_by_key(place);
    Ok(all)
}
