//! A profile as tables and charts.

use linux::census::{Counts, MAX_SMALL_BYTES, SHORT_LIVED};
use linux::heap::Heap;

use super::names::{SITE_WIDTH, shortened};
use super::{Cycles, Findings, Lifetimes, Profile, Size};
use crate::report::number::{NONE, grouped, percent, ratio};
use crate::report::{Bar, CHECKED_AGAINST, Chart, Headline, Report, Section, Table};

const TOP_SITES: usize = 10;
/// Small classes are shown in groups that end at these sizes.
const SMALL_GROUPS: [u64; 6] = [16, 32, 64, 128, 256, MAX_SMALL_BYTES];

impl Profile {
    /// It shows the region of interest if there is one.
    pub fn report(&self, heap: &Heap) -> Report {
        let found = self.roi.as_ref().unwrap_or(&self.whole);
        let scope = if self.roi.is_some() { " in the region of interest" } else { "" };
        let classes = found.sizes.iter().map(|size| (span(size.min, size.max), size.counts));
        let mut sections = vec![
            found.sizes(),
            found.distances(),
            found.joint(),
            found.cycles(),
            found.top_sites(),
        ];
        sections.extend(self.stacks.as_ref().map(|stacks| stacks.section()));
        Report {
            title: "memento profile".into(),
            subject: self.command.join(" "),
            headlines: found.headlines(scope),
            closing: vec![CHECKED_AGAINST.into()],
            warnings: self.warnings(heap),
            sections,
            appendices: vec![
                ("Every size class".into(), found.table("Bytes", classes)),
                ("More call sites".into(), found.table("Caller", found.sites())),
            ],
        }
    }

    fn warnings(&self, heap: &Heap) -> Vec<String> {
        let status = self.stats.exit_code.filter(|&code| code != 0);
        let failure = status.map(|code| format!("the program ended with status {code}"));
        let unseen =
            crate::chapters().find_map(|chapter| chapter.profile_warning(&self.stats, heap));
        failure.into_iter().chain(unseen).collect()
    }
}

impl Findings {
    fn share(&self, allocations: u64) -> String {
        percent(ratio(allocations, self.total.allocations))
    }

    fn headlines(&self, scope: &str) -> Vec<Headline> {
        let (Lifetimes { short_lived, long_lived }, cycles) = (&self.joint.small, &self.cycles);
        let rate =
            self.allocations_per_kilo_instruction.map_or(NONE.into(), |rate| format!("{rate:.3}"));
        let objects = format!(
            "{} are small, {} are short-lived, and {} are both.",
            self.share(short_lived + long_lived),
            self.share(self.total.short_lived),
            self.share(*short_lived),
        );
        let managing =
            percent(ratio(cycles.alloc + cycles.free + cycles.page_management, cycles.busy));
        let count = grouped(self.total.allocations);
        let [user, kernel] = [cycles.user_share, cycles.kernel_share].map(percent);
        let mut headlines =
            vec![format!("{count} allocations{scope}, {rate} per thousand instructions.")];
        headlines.extend((self.total.allocations > 0).then_some(objects));
        headlines.push(format!(
            "Memory management takes {managing} of the cycles: {user} of that in user space, {kernel} in the kernel."
        ));
        headlines.into_iter().map(Headline::from).collect()
    }

    fn table(&self, corner: &str, rows: impl Iterator<Item = (String, Counts)>) -> Table {
        let mut table = Table::new([corner, "allocations", "share", "bytes", "short-lived"]);
        for (name, Counts { allocations, bytes, short_lived, .. }) in rows {
            let (share, short_lived) =
                (self.share(allocations), percent(ratio(short_lived, allocations)));
            table.row(name, [grouped(allocations), share, grouped(bytes), short_lived]);
        }
        table
    }

    fn sizes(&self) -> Section {
        let group = |size: &Size| match SMALL_GROUPS.iter().position(|&limit| size.max <= limit) {
            Some(0) => span(0, SMALL_GROUPS[0]),
            Some(index) => span(SMALL_GROUPS[index - 1] + 1, SMALL_GROUPS[index]),
            None => span(size.min, size.max),
        };
        let groups = self.sizes.chunk_by(|a, b| group(a) == group(b)).map(|sizes| {
            let counts: Vec<_> = sizes.iter().map(|size| size.counts).collect();
            (group(&sizes[0]), Counts::sum(&counts))
        });
        let groups: Vec<_> = groups.collect();
        let bars = groups.iter().map(|(name, Counts { allocations, short_lived, .. })| Bar {
            label: format!("{name} bytes"),
            parts: vec![*short_lived as f64, (allocations - short_lived) as f64],
            text: self.share(*allocations),
        });
        let legend = vec!["short-lived", "long-lived"];
        let chart = Chart { legend, ..Chart::new("Allocations by size", bars) };
        let note = format!(
            "The size that the program asked for. Objects of up to {MAX_SMALL_BYTES} bytes count as small."
        );
        Section::new("Size in bytes", note, self.table("Bytes", groups.into_iter()))
            .with_chart(chart)
    }

    fn distances(&self) -> Section {
        let bins = self.distances.iter().map(|bin| match bin.max {
            Some(max) => (span(bin.min, max), bin.frees),
            None => (format!("{} or more", grouped(bin.min)), bin.frees),
        });
        let (mut table, mut bars) = (Table::new(["Distance", "allocations", "share"]), Vec::new());
        for (label, count) in bins.chain([("never freed".into(), self.never_freed)]) {
            table.row(&label, [grouped(count), self.share(count)]);
            bars.push(Bar::new(label, count as f64, self.share(count)));
        }
        let note = "The allocations of the same size class between an object's own and its free.";
        Section::new("Malloc-free distance", note, table)
            .with_chart(Chart::new("Allocations by distance", bars))
    }

    fn joint(&self) -> Section {
        let (small, large) = (&self.joint.small, &self.joint.large);
        let mut table = Table::new(["Lifetime", "small", "large"]);
        table.row("short-lived", [small.short_lived, large.short_lived].map(|n| self.share(n)));
        table.row("long-lived", [small.long_lived, large.long_lived].map(|n| self.share(n)));
        let note = format!(
            "Small is at most {MAX_SMALL_BYTES} bytes. Short-lived is a distance of at most \
             {SHORT_LIVED}, and an object that is never freed is long-lived."
        );
        Section::new("Size and lifetime", note, table)
    }

    fn cycles(&self) -> Section {
        let Cycles { alloc, free, page_management: pages, .. } = self.cycles;
        let parts = [("user: alloc", alloc), ("user: free", free), ("kernel: pages", pages)];
        let (mut table, mut bars) = (Table::new(["Work", "cycles", "share"]), Vec::new());
        for (label, count) in parts {
            let text = percent(ratio(count, alloc + free + pages));
            table.row(label, [grouped(count), text.clone()]);
            bars.push(Bar::new(label, count as f64, text));
        }
        let note = "User cycles are those inside the allocator's functions. The kernel's are modelled \
                    costs for all the program's pages, code and stacks among them.";
        Section::new("Memory management", note, table)
            .with_chart(Chart::new("Cycles of memory management", bars))
    }

    fn sites(&self) -> impl Iterator<Item = (String, Counts)> {
        self.call_sites.iter().map(|site| (site.frames[0].clone(), site.counts))
    }

    fn top_sites(&self) -> Section {
        let top = self.sites().map(|(name, counts)| (shortened(&name, SITE_WIDTH), counts));
        let note = "Where the outermost allocation call returns to.";
        Section::new("Top call sites", note, self.table("Caller", top.take(TOP_SITES)))
    }
}

fn span(min: u64, max: u64) -> String {
    if min == max { grouped(min) } else { format!("{} to {}", grouped(min), grouped(max)) }
}
