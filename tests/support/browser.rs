//! Opens a report in Chromium, and tells what it shows.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde::Deserialize;

use super::{Finish, scratch};

/// A frame can be narrower than Chromium's narrowest window.
const FRAME: &str = r#"<!doctype html><meta charset="utf-8"><body><script>
const frame = document.createElement("iframe");
frame.style = "border: 0; height: 800px; width: WIDTH" + "px";
frame.onload = () => {
  const page = frame.contentDocument, all = (selector) => [...page.querySelectorAll(selector)];
  all("details").forEach((details) => (details.open = true));
  const seen = {
    text: page.body.innerText,
    active: all("script, [src], [onerror], [onload], [href]:not([href^='data:'])").length,
    bars: all("svg rect:not(.track)").filter((bar) => bar.getBoundingClientRect().width > 1).length,
    clipped: all(".table").filter((table) => table.scrollWidth > table.clientWidth).length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  };
  document.body.textContent = "SEEN" + new TextEncoder().encode(JSON.stringify(seen)) + "SEEN";
};
frame.src = "page.html";
document.body.append(frame);
</script>"#;

#[derive(Debug, Deserialize)]
pub struct Seen {
    pub text: String,
    /// Elements that run a script or load something.
    pub active: usize,
    /// Bars of charts that are wide enough to see.
    pub bars: usize,
    /// Tables that do not show whole, but scroll.
    pub clipped: usize,
    /// Pixels by which the page is wider than its window.
    pub overflow: u32,
}

pub fn inspect(page: &Path, width: u32) -> Seen {
    let folder = scratch();
    let frame = folder.path().join("frame.html");
    fs::copy(page, folder.path().join("page.html")).unwrap();
    fs::write(&frame, FRAME.replace("WIDTH", &width.to_string())).unwrap();
    let mut chromium = Command::new("chromium");
    // Chromium has no sandbox for root.
    chromium.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
    chromium.args(["--headless", "--disable-gpu", "--disable-background-networking"]);
    chromium.args(["--disable-component-update", "--disable-sync", "--no-first-run"]);
    chromium.arg(format!("--user-data-dir={}", folder.path().join("profile").display()));
    let outcome =
        chromium.args(["--allow-file-access-from-files", "--dump-dom"]).arg(frame).finish();
    let bytes = outcome.assert_code(0).stdout.split("SEEN").nth(1).unwrap_or_default().split(',');
    let bytes: Result<Vec<u8>, _> = bytes.map(str::parse).collect();
    serde_json::from_slice(&bytes.unwrap_or_else(|_| panic!("{outcome}"))).unwrap()
}
