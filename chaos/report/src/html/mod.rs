//! `report.html`: one file, with no script and nothing to fetch.

mod charts;
mod fork_tree;
mod lag_map;
pub(crate) mod markup;
mod sections;
mod space_time;

use crate::RunReport;
use crate::text::escape;

const STYLE: &str = concat!(include_str!("page.css"), include_str!("pictures.css"));

impl RunReport {
    /// The whole page. Its size is bounded however long the run was.
    pub fn html(&self) -> String {
        let pairs = |cards: &[String]| format!("<div class=\"pairs\">\n{}</div>\n", cards.concat());
        let body = [
            sections::header(self),
            sections::conflict(self),
            fork_tree::figure(self),
            space_time::figure(self),
            sections::warnings(self),
            sections::tiles(self),
            charts::heights(self),
            lag_map::figure(self),
            pairs(&[charts::votes(self), charts::latency(self)]),
            sections::checks(self),
            sections::faults(self),
            pairs(&[sections::forks(self), sections::stalls(self)]),
            pairs(&[sections::traffic(self), charts::messages(self)]),
            sections::odds(self),
            pairs(&[sections::load(self), sections::host(self), sections::rejected(self)]),
            format!("<footer>Digest <code>{}</code></footer>\n", escape(&self.digest)),
        ]
        .concat();
        page(&format!("{}: QScale testnet, {}", self.verdict, self.headline()), &body)
    }
}

/// A document around the markup of its body.
pub(crate) fn page(title: &str, body: &str) -> String {
    let title = escape(title);
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\"/>\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\"/>\n\
         <meta http-equiv=\"Content-Security-Policy\" \
         content=\"default-src 'none'; style-src 'unsafe-inline'\"/>\n\
         <title>{title}</title>\n<style>\n{STYLE}</style>\n</head>\n\
         <body>\n<main>\n{body}</main>\n</body>\n</html>\n"
    )
}
