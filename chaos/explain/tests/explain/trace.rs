use crate::script;
use qscale_chaos::Simulator;
use qscale_explain::{Fate, Filter, Format, Run, TracedMessage};
use serde_json::Value;
use std::collections::BTreeMap;

const EVERY_FAULT: &str = r#"
    n = 7
    epochs = 30
    load.per_epoch = 2
    byzantine = [{ who = "0", does = "twin" }, { who = "1", does = "forge", from = 20 }]
    fault = [
        { kind = "partition", groups = ["2", "rest"], from = 3, until = 6 },
        { kind = "drop", rate = 0.1 },
        { kind = "duplicate", rate = 0.2 },
        { kind = "corrupt", rate = 0.05, until = 15 },
        { kind = "delay", by = "0ms..400ms", from = 8, until = 12 },
        { kind = "bandwidth", who = "4", limit = "20kB/s", from = 8, until = 14 },
        { kind = "partition", groups = ["3", "rest"], hold = true, from = 25 },
        { kind = "crash", who = "5", from = 10, until = 13 },
        { kind = "pause", who = "6", from = 16, until = 18 },
    ]
"#;

fn traced(text: &str, filter: &Filter) -> Vec<TracedMessage> {
    let mut messages = Vec::new();
    let keep = |message: &TracedMessage| {
        messages.push(message.clone());
        Ok(())
    };
    Run::new(script(text)).for_each_message(filter, keep).unwrap();
    messages
}

#[test]
fn the_messages_add_up_to_the_reports_traffic_and_to_each_network_faults_count() {
    let (report, all) =
        (Simulator::run(&script(EVERY_FAULT)), traced(EVERY_FAULT, &Filter::default()));
    for (kind, traffic) in &report.traffic.by_kind {
        let sent = all.iter().filter(|it| it.kind == *kind && !it.to_twin && it.from != it.to);
        assert_eq!(sent.count(), (traffic.messages_per_epoch * 30.0).round() as usize, "{kind}");
    }
    for (place, fault) in report.faults.iter().enumerate().take(7) {
        let touched = all.iter().filter(|it| it.fault == Some(place) || it.faults.contains(&place));
        assert_eq!(touched.count() as u64, fault.affected, "{}", fault.description);
        assert!(fault.affected > 0);
    }
    assert!(all.is_sorted_by_key(|message| message.round));
}

#[test]
fn each_fate_is_the_one_that_its_fault_gives() {
    for message in traced(EVERY_FAULT, &Filter::default()) {
        let wait = message.read_in.map(|round| round - message.round);
        let is_right = match (message.fate, message.reason) {
            (Fate::Dropped, Some("lost")) => message.fault <= Some(1),
            (Fate::Dropped, Some("receiver_down")) => message.fault >= Some(7),
            (Fate::Dropped, Some("receiver_crashed")) => message.to == 5 && message.epoch < 10,
            (Fate::Pending, reason) => {
                message.round == 90 || reason == Some("held") || message.faults.contains(&6)
            }
            (Fate::Delivered, None | Some("duplicated")) => wait == Some(1) || message.to == 6,
            (Fate::Delivered, Some("delayed")) => {
                wait >= Some(1) && (8..14).contains(&message.epoch)
            }
            (Fate::Delivered, Some("corrupted")) | (Fate::Rejected, Some(_)) => wait.is_some(),
            _ => false,
        };
        assert!(is_right, "{message:?}");
    }
}

#[test]
fn the_refusals_are_the_reports() {
    let text = r#"n = 7
        epochs = 20
        byzantine = [{ who = "1", does = "forge" }]
        fault = [{ kind = "corrupt", rate = 0.1 }]"#;
    let mut refused = BTreeMap::<String, u64>::new();
    for message in traced(text, &Filter::default()) {
        if message.fate == Fate::Rejected && message.to != 1 {
            *refused.entry(message.reason.unwrap().into()).or_default() += 1;
        }
    }
    assert!(refused.len() > 3);
    assert_eq!(refused, Simulator::run(&script(text)).rejected);
}

#[test]
fn a_filter_picks_from_the_whole_trace() {
    let mut filter = Filter::default();
    (filter.epochs, filter.replica, filter.kinds) = (Some(8..=9), Some(4), vec!["vote".into()]);
    let json = |message: &TracedMessage| serde_json::to_string(message).unwrap();
    let mut all = traced(EVERY_FAULT, &Filter::default());
    all.retain(|it| {
        (8..=9).contains(&it.epoch) && (it.from == 4 || it.to == 4) && it.kind == "vote"
    });
    let picked = traced(EVERY_FAULT, &filter);
    assert!(!picked.is_empty());
    assert_eq!(Vec::from_iter(picked.iter().map(json)), Vec::from_iter(all.iter().map(json)));
}

/// What the trace event format asks: slices on a track do not overlap, and each end of a flow lies
/// in a slice.
#[test]
fn every_arrow_of_a_perfetto_trace_joins_two_slices() {
    let (mut filter, mut out) = (Filter::default(), Vec::new());
    filter.epochs = Some(7..=10);
    Run::new(script(EVERY_FAULT)).trace(&filter, Format::Perfetto, &mut out).unwrap();
    let trace: Value = serde_json::from_slice(&out).unwrap();
    let of = |phase: &'static str| {
        trace["traceEvents"].as_array().unwrap().iter().filter(move |it| it["ph"] == phase)
    };
    let number = |event: &Value, key: &str| event[key].as_u64().unwrap();
    let mut slices: Vec<_> =
        of("X").map(|it| (number(it, "tid"), number(it, "ts"), number(it, "dur"))).collect();
    slices.sort_unstable();
    assert!(
        slices.windows(2).all(|pair| pair[0].0 < pair[1].0 || pair[0].1 + pair[0].2 <= pair[1].1)
    );
    for (start, end) in of("s").zip(of("f")) {
        assert!(start["id"] == end["id"] && number(start, "ts") < number(end, "ts"));
        for at in [start, end].map(|it| (number(it, "tid"), number(it, "ts"))) {
            assert!(slices.binary_search_by_key(&at, |slice| (slice.0, slice.1)).is_ok());
        }
    }
    let read = traced(EVERY_FAULT, &filter).iter().filter(|it| it.read_in.is_some()).count();
    assert_eq!((of("s").count(), of("f").count()), (read, read));
    // Seven replicas, a twin and the epochs.
    assert_eq!(of("M").filter(|it| it["name"] == "thread_name").count(), 9);
}
