//! Users' text in a sweep's table, sheet and page.

use qscale_report::Verdict;
use qscale_report::sweep::{Example, Row, SweepReport};

fn report(values: &[&str]) -> SweepReport {
    let mut report = SweepReport::new(vec!["<key>".into()], 1, "# </pre><script>".into());
    for value in values {
        let mut row = Row::default();
        row.set.insert("<key>".into(), (*value).into());
        (row.runs, row.failed, row.latency_rounds.mean) = (1, 1, Some(17.5));
        row.example = Some(Example::new(1, Verdict::Fail, (*value).into()));
        report.rows.push(row);
    }
    report
}

#[test]
fn a_spreadsheet_finds_no_formula_and_no_date() {
    let guarded = ["=1+1", "+3s", "-50ms", "@SUM(A1)", " =1", "'a'", "1-9", "3/4"];
    let plain = ["49", "10%", "0-9", "100-200", "\"0,1\"", "a;b"];
    let sheet = report(&[&guarded[..], &plain].concat()).csv();
    let mut reader = csv::Reader::from_reader(sheet.as_bytes());
    let latency = reader.headers().unwrap().iter().position(|it| it == "latency_rounds_mean");
    let records: Vec<_> = reader.records().map(Result::unwrap).collect();
    let expected = guarded.map(|it| format!("'{it}")).into_iter().chain(plain.map(String::from));
    assert!(records.iter().map(|record| record[0].to_owned()).eq(expected), "{sheet}");
    assert_eq!((&records[0][latency.unwrap()], &records[0][latency.unwrap() + 1]), ("17.5", ""));
}

#[test]
fn markup_and_escape_sequences_stay_text() {
    let report = report(&["<script>alert(\"&\")</script>", "\u{1b}[2J\n\u{202e}", "日本語"]);
    let (page, table) = (report.html(), report.table());
    let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
    let document = roxmltree::Document::parse_with_options(&page, options).unwrap();
    let count = |name| document.descendants().filter(|it| it.tag_name().name() == name).count();
    assert_eq!((count("script"), count("svg")), (0, 4));
    assert!(document.descendants().any(|it| it.text() == Some("<script>alert(\"&\")</script>")));
    assert!(
        [page, report.csv(), table.clone()].iter().all(|it| !it.contains(['\u{1b}', '\u{202e}']))
    );
    let widths: Vec<_> = table.lines().map(unicode_width::UnicodeWidthStr::width).collect();
    assert_eq!(widths, [widths[0]; 4]);
}
