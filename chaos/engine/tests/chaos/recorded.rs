//! The file of transactions from outside.

use qscale_chaos::recorded::{Recorded, acknowledged_line, header_line, submitted_line};
use qscale_protocol::{NodeId, Round, Transaction};
use std::io::{self, BufReader};

fn sample() -> (String, Transaction) {
    let transaction = Transaction::new(b"\0\n\xff".into());
    let submitted = submitted_line(Round(7), NodeId(3), &hex::encode(transaction.bytes()));
    (header_line() + &submitted + &acknowledged_line(transaction.id(), NodeId(3)), transaction)
}

#[test]
fn what_is_written_is_read_back() {
    let (text, transaction) = sample();
    let recorded = Recorded::read(text.as_bytes()).unwrap();
    assert_eq!(recorded.acknowledged, [(*transaction.id(), NodeId(3))].into());
    assert_eq!(recorded.by_round, [(Round(7), vec![(NodeId(3), transaction)])].into());
}

#[test]
fn a_torn_last_line_is_left_out() {
    let (text, _) = sample();
    for length in 0..=text.len() {
        let recorded = Recorded::read(&text.as_bytes()[..length]).unwrap();
        let whole = text[..length].rfind('\n').map_or(0, |end| end + 1);
        assert_eq!(recorded.intact_bytes, whole as u64);
        assert_eq!(recorded.acknowledged.is_empty(), length < text.len());
    }
}

#[test]
fn damage_is_named_with_its_line() {
    let error = |text: &str| Recorded::read(text.as_bytes()).err().unwrap().to_string();
    assert_eq!(error("{\"format\":2}\n"), "it has format 2, and this version reads format 1");
    assert_eq!(error(&sample().0[header_line().len()..]), "line 1 is not a recorded transaction");
    let bad_lines = [
        "",
        "text",
        r#"{"format":1}"#,
        r#"{"round":1,"replica":0,"hex":"zz"}"#,
        r#"{"round":-1,"replica":0,"hex":"00"}"#,
        r#"{"acknowledged":"00"}"#,
    ];
    for line in bad_lines {
        let text = format!("{}{line}\n", sample().0);
        assert_eq!(error(&text), "line 4 is not a recorded transaction", "{line}");
    }
}

#[test]
fn an_endless_line_is_refused() {
    assert!(Recorded::read(BufReader::new(io::repeat(b'x'))).is_err());
}
