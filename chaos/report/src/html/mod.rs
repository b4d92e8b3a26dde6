//! `report.html`: one file, with no script and nothing to fetch.

mod charts;
mod lag_map;
mod markup;
mod sections;

use crate::Report;
use crate::text::escape;

const STYLE: &str = include_str!("page.css");

/// The whole page. Its size is bounded however long the run was.
pub fn html(report: &Report) -> String {
    let pairs = |cards: &[String]| format!("<div class=\"pairs\">\n{}</div>\n", cards.concat());
    let body = [
        sections::header(report),
        sections::conflict(report),
        sections::warnings(report),
        sections::tiles(report),
        charts::heights(report),
        lag_map::figure(report),
        pairs(&[charts::votes(report), charts::latency(report)]),
        sections::checks(report),
        sections::faults(report),
        pairs(&[sections::forks(report), sections::stalls(report)]),
        pairs(&[sections::traffic(report), charts::messages(report)]),
        sections::odds(report),
        pairs(&[sections::load(report), sections::host(report), sections::rejected(report)]),
        format!("<footer>Digest <code>{}</code></footer>\n", escape(&report.digest)),
    ]
    .concat();
    let title = format!("{}: QScale testnet, {}", report.verdict, report.headline());
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\"/>\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\"/>\n\
         <meta http-equiv=\"Content-Security-Policy\" \
         content=\"default-src 'none'; style-src 'unsafe-inline'\"/>\n\
         <title>{title}</title>\n<style>\n{STYLE}</style>\n</head>\n\
         <body>\n<main>\n{body}</main>\n</body>\n</html>\n"
    )
}
